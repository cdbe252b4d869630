"""Colours, axes and text, as all figures use them."""

import math
from functools import lru_cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

#: The palette of Okabe and Ito, which is safe for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLORS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442"),
)
PALE_BLUE, LIGHT_BLUE, GREY = "#CFE6F5", "#9CC7E4", "#777777"
MARKERS = "osD^vPX"


def one_axes(ax: Any, width: float, height: float) -> Any:
    return ax or plt.subplots(figsize=(width, height), layout="constrained")[1]


def many_axes(ax: Any, count: int, width: float, height: float, n_columns: int = 3) -> Any:
    """Return a flat array of ``count`` axes, each of the given size if they are new."""
    if ax is None:
        n_columns = min(count, n_columns)
        n_rows = math.ceil(count / n_columns)
        figure = plt.figure(figsize=(width * n_columns, height * n_rows), layout="constrained")
        return np.array([figure.add_subplot(n_rows, n_columns, k + 1) for k in range(count)])
    axes = np.ravel(np.asarray(ax, dtype=object))
    if len(axes) == 1 < count:
        n_columns = min(count, n_columns)
        n_rows = math.ceil(count / n_columns)
        axes[0].set_axis_off()
        cells = (divmod(k, n_columns) for k in range(count))
        corners = [((j + 0.15) / n_columns, 1 - (i + 0.8) / n_rows) for i, j in cells]
        return np.array(
            [axes[0].inset_axes((*xy, 0.8 / n_columns, 0.65 / n_rows)) for xy in corners]
        )
    if len(axes) != count:
        raise ValueError(f"ax holds {len(axes)} axes, but this figure needs {count}, or just one.")
    return axes


def as_text(*labels: Any) -> dict[str, Any]:
    """Return options under which labels are never read as TeX, and get fonts that have them."""
    unusual = frozenset(c for label in labels for c in str(label) if ord(c) > 0x24F)
    families = [*plt.rcParams["font.family"], *_fonts_with(unusual)]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


@lru_cache(maxsize=256)
def _fonts_with(characters: frozenset[str]) -> list[str]:
    families, lacking = [], set(characters)
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != "DejaVu Sans")
    for font in fonts:
        if not lacking:
            break
        # The font of last resort has a box for every character.
        if font.style == "normal" and "last" not in font.name.lower():
            try:
                face = FT2Font(font.fname)
            except (OSError, RuntimeError):
                continue
            if found := {c for c in lacking if face.get_char_index(ord(c))}:
                families.append(font.name)
                lacking -= found
    return families


def tidy(ax: Any, *sides: str) -> None:
    ax.spines[["top", "right", *sides]].set_visible(False)
