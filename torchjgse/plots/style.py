"""What the plots have in common: axes, colours, lines and the way names are written."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

# Blue and red stay apart under the common kinds of colour blindness.
POSITIVE, NEGATIVE, NEUTRAL = "#2166ac", "#c8321e", "#4d4d4d"

TITLES = {
    "joint": "Joint association",
    "transition": "Transition: who drives whom",
    "dependence": "Dependence: who moves with whom",
}

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps matplotlib from reading a name such as ``$x_1$`` as mathematics."""

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 3)))

MOST_LINES = len(_DASHES)
"""So many can be told apart without colour."""

_PAIRED = colormaps["tab20"](np.arange(20))
_PALETTE = np.delete(np.vstack([_PAIRED[::2], _PAIRED[1::2]]), [7, 17], axis=0)
_ALONE = _PAIRED[15]  # The greys are taken out of the palette and kept for this.


def axis_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return ``ax``, or the axis of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It picks a window system, which given axes do not need.

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def side_in_points(ax: Axes) -> float:
    """Return the side of the largest square that fits in the axis."""
    return 72 * min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi


def community_colors(communities: np.ndarray) -> np.ndarray:
    """Return the RGBA colour of each community. The largest get the strongest; loners are grey."""
    sizes = np.bincount(communities)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(sizes[:, None] > 1, _PALETTE[ranks % len(_PALETTE)], _ALONE)


def full_strength(weights: np.ndarray) -> float:
    """Return the weight drawn boldest. Among many, a few giants would make the rest pale."""
    sizes = np.abs(weights[weights != 0])
    return float(np.quantile(sizes, 0.98) if len(sizes) > 200 else sizes.max(initial=0) or 1)


def label(name: object, most: int = 24) -> str:
    """Return a name as one line of at most ``most`` printable characters."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    text = " ".join(text.split())
    # Long names often differ only at the end.
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def time_axis(ax: Axes, index: pd.Index) -> pd.Index | None:
    """Return the times as the axis can hold them, or None if they are neither dates nor numbers."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index if pd.api.types.is_numeric_dtype(index) else None
    locator = AutoDateLocator(minticks=3)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    return index.tz_localize(None)


def draw_lines(ax: Axes, times: pd.Index, table: pd.DataFrame, *, legend: bool = True) -> None:
    """Draw the first `MOST_LINES` columns, about a line at zero."""
    marker, width = "." if len(table) < 30 else None, 1.3 if len(table) < 500 else 0.7
    lines = [
        ax.plot(times, table[name], linestyle=dashes, marker=marker, linewidth=width)[0]
        for name, dashes in zip(table, _DASHES, strict=False)
    ]
    ax.axhline(0, color=NEUTRAL, linewidth=0.6)
    ax.margins(x=0.01)
    if legend:
        keys = ax.legend(
            lines, ["x"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        # Set afterwards, as a legend drops names that start with "_" and reads "$" as mathematics.
        for text, name in zip(keys.get_texts(), table, strict=False):
            text.set(text=label(name), size=9, **PLAIN_TEXT)
