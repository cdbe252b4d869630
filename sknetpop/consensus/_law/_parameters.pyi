N_LEVELS: int
LONGEST_SHUFFLED: int
PARAMETERS: tuple[str, ...]
RATES: tuple[str, ...]
LEVEL_SCORES: tuple[float, ...]
MAX_LOG_PARAMETER: float
MAX_LOG_SPREAD: float
LEAST_CHANCE: float
