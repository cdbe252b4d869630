"""Read check-in logs, and save or convert observations."""

from sknetpop.io._checkins import read_checkins
from sknetpop.io._frames import observations_from_frame, observations_to_frame
from sknetpop.io._jsonl import read_observations, write_observations
from sknetpop.io._networkx import from_networkx, to_networkx
from sknetpop.io._notices import DataWarning

__all__ = [
    "DataWarning",
    "from_networkx",
    "observations_from_frame",
    "observations_to_frame",
    "read_checkins",
    "read_observations",
    "to_networkx",
    "write_observations",
]
