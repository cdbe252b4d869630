from sknetpop.distributions._envelope import Envelope

class Annealer:
    def __init__(self, envelope: Envelope) -> None: ...
