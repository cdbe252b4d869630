from sknetpop.distributions._envelope import Envelope

class Partition:
    def __init__(self, envelope: Envelope, n_uses: int, patience: float) -> None: ...
