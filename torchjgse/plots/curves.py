"""The tuning scores, and forecasts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchjgse.analysis import forecast_intervals, hubs
from torchjgse.network import NetworkLike, Provenance, as_network
from torchjgse.options import check_choice, check_count
from torchjgse.plots import style

_MOST_MEMBERS = 12

_CRITERIA = {
    "bic": "BIC",
    "ebic": "extended BIC",
    "cv": "cross-validated deviance",
    "validation": "validation deviance",
    "forecast": "the held-out squared error",
    "evidence": "the evidence",
}


def plot_tuning(fit: NetworkLike, criterion: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the score of each candidate in ``selection_`` against its number of parameters.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    criterion : str, optional
        Scores compare only within one criterion. By default, the one that made the choice.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    provenance = as_network(fit).provenance or Provenance()
    if (selection := provenance.selection_table()).empty:
        raise ValueError("Nothing was tuned, so there are no scores; leave a lambda unset.")
    criterion = criterion or str(provenance.criterion)
    check_choice("criterion", criterion, tuple(selection["criterion"].unique()))
    table = selection[selection["criterion"] == criterion]
    table = table[np.isfinite(table["score"])]
    if "member" in table and table["member"].notna().all():
        return _plot_weights(table, style.axis_or_new(ax, (6.5, 4.2)))
    eligible = table["converged"] & ~table["saturated"]
    best = table.loc[eligible if eligible.any() else table.index, "score"].min()
    table = table.assign(excess=table["score"] - best)

    ax = style.axis_or_new(ax, (6.5, 4.2))
    for (penalty, rows), marker in zip(table[eligible].groupby("penalty"), "os", strict=False):
        ax.scatter(rows["df"], rows["excess"], s=22, marker=marker, alpha=0.7, label=penalty)
    if len(rows := table[~eligible]):
        reason = "saturated or not converged"
        ax.scatter(rows["df"], rows["excess"], s=22, marker="x", color="grey", label=reason)
    for row in table[table["chosen"]].itertuples():
        levels = {"lambda_b": row.lambda_b, "lambda_omega": row.lambda_omega}
        tuned = ", ".join(f"{name} {level:.3g}" for name, level in levels.items() if level > 0)
        ax.scatter(
            row.df, row.excess, s=150, marker="*", c=style.NEGATIVE, label=f"chosen: {tuned}"
        )
    # The candidates that matter lie near the best, and the others orders of magnitude above it.
    ax.set_yscale("symlog", linthresh=10)
    ax.set_ylim(bottom=min(1.5 * table["excess"].min(), -1) if len(table) else -1)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="parameters", ylabel="score above the best")
    ax.set_title(f"Tuning by {_CRITERIA[criterion]}")
    ax.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
    return ax


def _plot_weights(members: pd.DataFrame, ax: Axes) -> Axes:
    heaviest = members.nlargest(_MOST_MEMBERS, "weight")[::-1]
    ax.barh(heaviest["member"], heaviest["weight"], color=style.POSITIVE)
    ax.tick_params(axis="y", labelsize=8)
    ax.set(xlabel="mean weight over the nodes", title="The heaviest models of the average")
    return ax


def plot_forecast(
    fit: NetworkLike,
    series: Any,
    steps: int = 10,
    *,
    node: str | int | None = None,
    level: float = 0.95,
    history: int = 50,
    ax: Axes | None = None,
) -> Axes:
    """Draw one node's last values, its forecast and the forecast's interval.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    series : array, tensor, DataFrame, or a list of them
        As in `Network.forecast`.
    steps : int
    node : str or int, optional
        One of ``node_names_``. By default, the best connected.
    level : float
        Of the interval, as in `analysis.forecast_intervals`.
    history : int
        How many of the last rows to show.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from torchjgse import JGSE, plots, simulate
    >>> series = simulate(5, 300).series
    >>> ax = plots.plot_forecast(JGSE().fit(series), series)
    """
    network = as_network(fit)
    check_count("history", history)
    node = hubs(network, count=1).index[0] if node is None else node
    if node not in network.node_names:
        raise ValueError(
            f"node must be one of node_names_, such as {network.node_names[0]!r}; got {node!r}."
        )
    mean, lower, upper = (
        table[node] for table in forecast_intervals(network, series, steps, level=level)
    )
    past = network.runs(series).values[-1][-history:, network.node_names.index(node)]
    ahead = np.arange(steps + 1)

    ax = style.axis_or_new(ax, (7, 3.6))
    ax.plot(np.arange(1 - len(past), 1), past, ".-", color=style.NEUTRAL, lw=1, label="observed")
    ax.plot(ahead, [past[-1], *mean], "--", color=style.POSITIVE, label="forecast")
    ax.fill_between(
        ahead,
        [past[-1], *lower],
        [past[-1], *upper],
        color=style.POSITIVE,
        alpha=0.18,
        linewidth=0,
        label=f"{100 * level:g}% interval",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("steps after the last row")
    ax.set_title(style.label(node, 60), **style.PLAIN_TEXT)
    ax.legend(fontsize=8)
    return ax
