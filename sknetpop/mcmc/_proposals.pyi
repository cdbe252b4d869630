from sknetpop.distributions._moves import Moves

MOVE_NAMES: tuple[str, ...]

class ModeProposer:
    def __init__(self, moves: Moves) -> None: ...
