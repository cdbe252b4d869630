from sknetpop._core.typing import Coded
from sknetpop.spherical._posterior import Posterior
from sknetpop.spherical._proposals import ModeProposer

class Search:
    def __init__(self, posterior: Posterior, proposer: ModeProposer) -> None: ...
    def run(self) -> list[Coded]: ...
