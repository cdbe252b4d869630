from sknetpop.distributions._api import Moves

MOVE_NAMES: tuple[str, ...]

class ModeProposer:
    def __init__(self, moves: Moves) -> None: ...
