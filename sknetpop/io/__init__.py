"""Read logs and tables of sequences, and save or convert observations."""

from sknetpop._core.notices import DataWarning
from sknetpop.io._checkins import read_checkins
from sknetpop.io._formats._jsonl import read_observations, write_observations
from sknetpop.io._frames import observations_from_frame, observations_to_frame
from sknetpop.io._networkx import from_networkx, to_networkx
from sknetpop.io._sequences import read_sequences

__all__ = [
    "DataWarning",
    "from_networkx",
    "observations_from_frame",
    "observations_to_frame",
    "read_checkins",
    "read_observations",
    "read_sequences",
    "to_networkx",
    "write_observations",
]
