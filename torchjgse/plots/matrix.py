"""A graph as a matrix, ordered by community."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.patches import Rectangle

from torchjgse.network import Network, NetworkLike, as_network
from torchjgse.plots import style
from torchjgse.plots.excerpt import drawn_nodes, omitted_nodes, weight_matrix

_MEANINGS = {
    "joint": "association",
    "transition": "standardised coefficient",
    "dependence": "partial correlation",
}
_MOST_WITH_VALUES = 12  # With more nodes, a number no longer fits in its cell.
_SMALLEST_TYPE = 4  # Points. Smaller names cannot be read.


def plot_matrix(fit: NetworkLike, graph: str = "joint", *, ax: Axes | None = None) -> Axes:
    """Draw the weights of a graph as a matrix, with a frame around each community.

    In the transition graph a row drives a column. Nodes are named where there is room, and else
    the communities are. Of more than 1,000 nodes, those that `layout` places are drawn.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    graph : {"joint", "transition", "dependence"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from torchjgse import JGSE, plots, simulate
    >>> series = simulate(5, 300).series
    >>> ax = plots.plot_matrix(JGSE().fit(series))
    """
    network = as_network(fit)
    nodes = drawn_nodes(network)
    weights = weight_matrix(network, graph)[nodes][:, nodes].toarray()
    ax = style.axis_or_new(ax, (6.5, 5.6) if len(nodes) <= 30 else (10, 9))
    top = style.full_strength(weights)
    signed = graph != "joint"
    image = ax.imshow(
        np.ma.masked_equal(weights, 0),
        cmap="RdBu" if signed else "Greys",
        norm=Normalize(-top, top) if signed else PowerNorm(0.5, 0, top),
        interpolation="none",
    )
    extend = ("both" if signed else "max") if np.abs(weights).max() > top else "neither"
    ax.figure.colorbar(image, ax=ax, shrink=0.6, label=_MEANINGS[graph], extend=extend)
    _mark_communities(ax, network, nodes)
    if len(nodes) <= _MOST_WITH_VALUES:
        for row, column in np.argwhere(weights).tolist():
            weight = weights[row, column]
            color = "white" if abs(weight) > (0.6 if signed else 0.35) * top else "black"
            ax.text(column, row, f"{weight:.2f}", ha="center", va="center", size=8, color=color)
    if graph == "transition":
        ax.set(ylabel="driver", xlabel="driven")
    ax.set_title("\n".join([style.TITLES[graph], *omitted_nodes(network, len(nodes))]))
    return ax


def _mark_communities(ax: Axes, network: Network, nodes: np.ndarray) -> None:
    """Frame the communities, and name the nodes or, where they are too many, the communities."""
    communities, starts, sizes = np.unique(
        network.communities[nodes], return_index=True, return_counts=True
    )
    colors = style.community_colors(network.communities)[communities]
    for start, size, color in zip(starts, sizes, colors, strict=True):
        if size > 1:
            ax.add_patch(Rectangle((start - 0.5,) * 2, size, size, fill=False, color=color, lw=1.4))
    type_size = min(style.side_in_points(ax) / len(nodes), 9)
    ticks: np.ndarray
    if type_size >= _SMALLEST_TYPE:
        ticks, names = (
            np.arange(len(nodes)),
            [style.label(network.node_names[node]) for node in nodes],
        )
    else:
        wide, type_size = sizes >= len(nodes) / 50, 9
        ticks = (starts + (sizes - 1) / 2)[wide]
        names = [f"community {community}" for community in communities[wide]]
    ax.set_xticks(ticks, names, size=type_size, rotation=90, **style.PLAIN_TEXT)
    ax.set_yticks(ticks, names, size=type_size, **style.PLAIN_TEXT)
    ax.tick_params(length=0)
