"""Read logs and tables of sequences, and save or convert observations."""

from sknetpop._core.notices import DataWarning
from sknetpop.io._any_file import plan_reading
from sknetpop.io._checkins import read_checkins
from sknetpop.io._formats._jsonl import read_observations, write_observations
from sknetpop.io._frames import observations_from_frame, observations_to_frame
from sknetpop.io._networkx import from_networkx, to_networkx
from sknetpop.io._plan._reading_plan import ReadingPlan
from sknetpop.io._sequences import read_sequences

__all__ = [
    "DataWarning",
    "ReadingPlan",
    "from_networkx",
    "observations_from_frame",
    "observations_to_frame",
    "plan_reading",
    "read_checkins",
    "read_observations",
    "read_sequences",
    "to_networkx",
    "write_observations",
]
