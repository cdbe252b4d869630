"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.io._any_file import holds_whole_paths
from sknetpop.io._checkins import read_log
from sknetpop.io._formats._columnar import as_pandas
from sknetpop.io._formats._schema import FULL_FIT, Schema, TableLayout, name_key, trimmed
from sknetpop.io._formats._table import read_table
from sknetpop.io._frames import require_columns, require_filled
from sknetpop.io._labels import label_text, read_labels
from sknetpop.io._logs._assembly import PERIODS
from sknetpop.io._ordering import rank_labels, stable_order
from sknetpop.io._plan._remedies import read_with_plan
from sknetpop.io._sequences import LAYOUTS, read_paths
from sknetpop.io._series import nest, observation_series, run_starts
from sknetpop.io._times._parsing import read_times
from sknetpop.io._times._zones import check_timezone, wall_clock

__all__ = [
    "FULL_FIT",
    "LAYOUTS",
    "PERIODS",
    "Schema",
    "TableLayout",
    "as_pandas",
    "check_timezone",
    "holds_whole_paths",
    "label_text",
    "name_key",
    "nest",
    "observation_series",
    "rank_labels",
    "read_labels",
    "read_log",
    "read_paths",
    "read_table",
    "read_times",
    "read_with_plan",
    "require_columns",
    "require_filled",
    "run_starts",
    "stable_order",
    "trimmed",
    "wall_clock",
]
