"""Impulse responses, with their bands."""

from collections.abc import Hashable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchjgse.analysis import Bands
from torchjgse.plots import style


def plot_responses(
    responses: pd.DataFrame | Bands, source: Hashable, target: Hashable, *, ax: Axes | None = None
) -> Axes:
    """Draw how one node answers a shock to another.

    Parameters
    ----------
    responses : DataFrame or Bands
        What `analysis.impulse_responses` returns, or `analysis.bootstrap` of that.
    source, target : node
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, plots, simulate
    >>> series = simulate(4, 300).series
    >>> bands = analysis.bootstrap(JGSE().fit(series), series, analysis.impulse_responses)
    >>> ax = plots.plot_responses(bands, 0, 1)
    """
    tables = responses if isinstance(responses, Bands) else [responses]
    try:
        path, *bounds = (
            table.xs(source, level="source")[[target]].squeeze(axis=1) for table in tables
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ValueError(
            f"responses has no path from {source!r} to {target!r}; pass the table of "
            "impulse_responses, or its bootstrap, and two of its nodes."
        ) from None
    ax = style.axis_or_new(ax, (5.5, 3.4))
    ax.axhline(0, color=style.NEUTRAL, linewidth=0.6)
    ax.plot(path.index, path, ".-", color=style.POSITIVE, label="response")
    if bounds:
        ax.fill_between(path.index, *bounds, color=style.POSITIVE, alpha=0.18, lw=0, label="band")
        ax.legend(fontsize=8, frameon=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("steps after the shock")
    ax.set_title(
        f"{style.label(target)} after a shock to {style.label(source)}", **style.PLAIN_TEXT
    )
    return ax
