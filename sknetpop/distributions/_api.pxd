"""What compiled code in other subpackages may use."""

from sknetpop._core.flat cimport GAP
from sknetpop.distributions._drawing._envelope cimport Envelope
from sknetpop.distributions._drawing._imcmc cimport DistanceToMode, ObservationChain
from sknetpop.distributions._drawing._moves cimport Insertions, Moves
from sknetpop.distributions._normaliser._curve cimport (
    PartitionCurve, CurveRefiner, error_at, is_resolved, nearest_anchor,
)
from sknetpop.distributions._space cimport SampleSpace
