from sknetpop._typing import Coded
from sknetpop.mcmc._posterior import Posterior
from sknetpop.mcmc._proposals import ModeProposer

class Search:
    def __init__(self, posterior: Posterior, proposer: ModeProposer) -> None: ...
    def run(self) -> list[Coded]: ...
