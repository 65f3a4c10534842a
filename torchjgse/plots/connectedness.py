"""Connectedness over time."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from torchjgse.analysis import RollingConnectedness, rolling_connectedness
from torchjgse.exceptions import quote_names
from torchjgse.network import Network
from torchjgse.options import check_choice
from torchjgse.plots import style
from torchjgse.plots.style import MOST_LINES, draw_lines, time_axis

_TITLES = {
    "total": "Total connectedness",
    "net": "Net connectedness: to others less from others",
    "to_others": "Connectedness to others",
    "from_others": "Connectedness from others",
}
_MOST_ROWS = 40  # Of the heat map, which then still fits on a page with legible names.


def plot_connectedness(
    windows: Mapping[Any, Network],
    measure: str = "total",
    *,
    nodes: Iterable[Any] | None = None,
    horizon: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw how connectedness changes from window to window.

    Up to 6 nodes get a line each. More become the rows of a heat map.

    Parameters
    ----------
    windows : mapping
        From each window's last time to its network, as `analysis.rolling_networks` returns.
    measure : {"total", "net", "to_others", "from_others"}
        As in `analysis.connectedness`. All but the first are by node.
    nodes : list, optional
        The nodes to draw. By default all, or the 40 whose measure is largest on average.
    horizon : int
        As in `analysis.connectedness`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice("measure", measure, tuple(_TITLES))
    if measure == "total" and nodes is not None:
        raise ValueError("The total is of all nodes; for some of them, pass measure='net'.")
    return draw_measure(rolling_connectedness(windows, horizon), measure, nodes=nodes, ax=ax)


def draw_measure(
    measured: RollingConnectedness,
    measure: str,
    *,
    nodes: Iterable[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one of the measures of all windows, which are computed once for several plots."""
    whole = pd.DataFrame(getattr(measured, measure))
    table = _chosen(whole, nodes)
    is_map = table.shape[1] > MOST_LINES
    ax = style.axis_or_new(ax, (9, 1.6 + 0.16 * table.shape[1] if is_map else 3.4))
    times, unit = time_axis(ax, table.index), "% of forecast error variance"
    ax.set_xlabel("window" if times is None else "end of the window")
    times = pd.RangeIndex(1, len(table) + 1) if times is None else times
    if is_map:
        _heat_map(ax, times, table, unit, is_signed=measure == "net")
    else:
        draw_lines(ax, times, table, legend=measure != "total")
        ax.set_ylabel(unit)
    is_cut = nodes is None and table.shape != whole.shape
    part = f"\nthe largest {table.shape[1]} of {whole.shape[1]:,} nodes" if is_cut else ""
    ax.set_title(_TITLES[measure] + part)
    return ax


def _chosen(table: pd.DataFrame, nodes: Iterable[Any] | None) -> pd.DataFrame:
    if nodes is None:
        if table.shape[1] <= MOST_LINES:
            return table
        largest = table[table.abs().mean().nlargest(_MOST_ROWS).index]
        return largest[largest.mean().sort_values(ascending=False).index]
    names = [nodes] if isinstance(nodes, str) else list(nodes)
    unknown = [name for name in names if name not in table]
    if unknown or not names:
        raise ValueError(
            f"nodes must list some of the fitted nodes, such as {table.columns[0]!r}; "
            f"got {quote_names(unknown) if unknown else 'none'}."
        )
    return table[names]


def _heat_map(ax: Axes, times: pd.Index, table: pd.DataFrame, unit: str, is_signed: bool) -> None:
    if len(table) == 1:  # A cell reaches halfway to its neighbours, so alone it has no width.
        ax.set_xticks([0.5], table.index.astype(str), **style.PLAIN_TEXT)
        times, table = pd.RangeIndex(2), table.iloc[[0, 0]]
    values, rows = table.to_numpy().T, np.arange(table.shape[1])
    top = style.full_strength(np.nan_to_num(values))
    colors, bottom = ("RdBu", -top) if is_signed else ("Blues", 0)
    mesh = ax.pcolormesh(
        times, rows, values, shading="nearest", cmap=colors, vmin=bottom, vmax=top, rasterized=True
    )
    extend = "both" if is_signed else "max"
    ax.figure.colorbar(mesh, ax=ax, label=unit, extend=extend, fraction=0.04, pad=0.02)
    ax.set_yticks(rows, [style.label(name) for name in table], size=8, **style.PLAIN_TEXT)
    ax.invert_yaxis()
