from sknetpop.distances._matching import Matcher
from sknetpop.distances._overlap import PathBank

class Replacer:
    def __init__(self, bank: PathBank, matcher: Matcher) -> None: ...
