"""Load a local copy of the Foursquare check-ins."""

import os
import zipfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sknetpop._core.parameters import check_option
from sknetpop.io import read_checkins


def load_foursquare(
    path: str | os.PathLike[str],
    *,
    city: str = "NYC",
    vertex: str = "category_name",
    keep: str | Sequence[str] = (),
    drop_duplicates: bool | None = None,
) -> pd.DataFrame:
    """Load the New York or Tokyo check-ins of Yang, Zhang, Zheng and Yu (2015).

    The data are not part of this package, and nothing is downloaded.

    Parameters
    ----------
    path : path
        The original tab-separated file, or the zip archive that holds it.
    city : {"NYC", "TKY"}, default="NYC"
        Which file to read from the archive: the one that has this in its name.
    vertex : {"category_name", "category_id", "venue_id"}, default="category_name"
        The column to use as the vertex. Choose ``"category_id"`` for a
        :class:`~sknetpop.preprocessing.CategoryMapper`, because the names of categories change over
        time and their ids do not.
    keep : str or list of str, optional
        Further columns to return: any of the above, ``"latitude"``, ``"longitude"``,
        ``"utc_offset"`` or ``"utc"``.
    drop_duplicates : bool, optional
        Whether to drop a row that repeats an earlier one. The default keeps it, with a warning.

    Returns
    -------
    DataFrame
        The log, in local time, as :func:`~sknetpop.io.read_checkins` returns it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sknetpop.datasets import load_foursquare
    >>> row = ["1", "v", "c", "Bar", "40.7", "-74.0", "-240", "Tue Apr 03 18:00:09 +0000 2012"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "simulated.txt")
    ...     _ = path.write_text("\\t".join(row))
    ...     load_foursquare(path)
       user                time vertex
    0     1 2012-04-03 14:00:09    Bar
    """
    check_option(city, "city", ("NYC", "TKY"))
    check_option(vertex, "vertex", ("category_name", "category_id", "venue_id"))
    member = f"*{city}*" if zipfile.is_zipfile(Path(path).expanduser()) else None
    log = read_checkins(
        path, vertex=vertex, keep=keep, member=member, drop_duplicates=drop_duplicates
    )
    return log.astype({name: float for name in ("latitude", "longitude") if name in log})
