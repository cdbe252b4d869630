"""What compiled code in other subpackages may use."""

from sknetpop.distances._lanes cimport lowest_bit, overlap_t
from sknetpop.distances._matching cimport Matcher
from sknetpop.distances._overlap cimport Common, PathBank, OverlapTable, find_common, overlap_row, row_of
from sknetpop.distances._path_distance cimport LCS, LSP, PathDistance
from sknetpop.distances._population cimport Population
from sknetpop.distances._replacement cimport Replacer
from sknetpop.distances._screen cimport CLEARLY_FURTHER, UNCLEAR, Question, Screen
from sknetpop.distances._votes cimport EditVotes, Edit, apply_edits
