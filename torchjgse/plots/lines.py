"""A few named lines over time."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from torchjgse.plots import style

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 3)))

MOST_LINES = len(_DASHES)
"""So many can be told apart without colour."""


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
    ax.axhline(0, color=style.NEUTRAL, linewidth=0.6)
    ax.margins(x=0.01)
    if legend:
        keys = ax.legend(
            lines, ["x"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        # Set afterwards, as a legend drops names that start with "_" and reads "$" as mathematics.
        for text, name in zip(keys.get_texts(), table, strict=False):
            text.set(text=style.label(name), size=9, **style.PLAIN_TEXT)
