"""The three graphs as nodes and links."""

import numpy as np
import pandas as pd
import scipy.sparse
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Circle

from torchjgse.exceptions import quote_names
from torchjgse.network import NetworkLike, as_network
from torchjgse.options import check_count
from torchjgse.plots import style
from torchjgse.plots.edges import add_legend, draw_edges
from torchjgse.plots.excerpt import column_numbers, omitted_nodes, weight_matrix
from torchjgse.plots.positions import MOST_ON_CIRCLE, layout
from torchjgse.plots.scene import Scene, set_scene

_MOST_NAMED, _HUBS_NAMED = 130, 50


def plot_graph(
    fit: NetworkLike,
    graph: str = "joint",
    *,
    positions: pd.DataFrame | None = None,
    max_edges: int = 1_500,
    ax: Axes | None = None,
) -> Axes:
    """Draw one of the three graphs.

    A node's size shows its degree in this graph, and its colour its community. An edge's width
    shows its weight; negative ones are red and dashed. Arrows lead from driver to driven, and a
    ring marks a node that drives itself. Above 130 nodes only hubs are named.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    graph : {"joint", "transition", "dependence"}
    positions : DataFrame, optional
        ``x`` and ``y`` on any scale, indexed by the nodes to draw. By default ``layout(fit)``.
    max_edges : int
        Only so many of the strongest edges are drawn, and the plot says so.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    network = as_network(fit)
    check_count("max_edges", max_edges)
    positions = layout(network) if positions is None else positions
    nodes = column_numbers(network, positions.index)
    if (nodes < 0).any():
        raise ValueError(f"positions has {quote_names(positions.index[nodes < 0])}, not fitted.")
    weights = weight_matrix(network, graph)
    linked = (abs(weights) + abs(weights.T)) != 0
    degrees = (linked.sum(1) - linked.diagonal())[nodes]
    shown = weights[nodes][:, nodes]
    edges = shown.tocoo() if graph == "transition" else scipy.sparse.triu(shown, 1, format="coo")

    ax = style.axis_or_new(ax, (5.5, 6.4) if len(nodes) <= MOST_ON_CIRCLE else (9, 9.9))
    scene = set_scene(ax, positions[["x", "y"]].to_numpy(float), degrees)
    draw_edges(ax, scene, edges, max_edges, graph)
    communities = network.communities[nodes]
    colors = style.community_colors(network.communities)[communities]
    discs = list(map(Circle, scene.places, scene.radii))
    ax.add_collection(
        PatchCollection(discs, facecolors=colors, edgecolors="white", linewidths=0.4, gid="nodes")
    )
    named = _worth_naming(degrees + linked.diagonal()[nodes], communities)
    _name_nodes(ax, scene, positions.index, communities, named)
    count = f"{edges.nnz:,} edge{'' if edges.nnz == 1 else 's'}"
    count = f"the strongest {max_edges:,} of {count}" if edges.nnz > max_edges else count
    ax.set_title(
        f"{style.TITLES[graph]}\n" + ", ".join([*omitted_nodes(network, len(nodes)), count])
    )
    if graph != "joint":
        add_legend(ax, rings=bool(shown.diagonal().any()))
    return ax


def _worth_naming(links: np.ndarray, communities: np.ndarray) -> np.ndarray:
    """Return the nodes, best connected first; of many, only the hubs of each community."""
    ranked = np.argsort(-links, kind="stable")
    if len(ranked) <= _MOST_NAMED:
        return ranked
    ranked = ranked[links[ranked] > 0]
    standing = pd.Series(ranked).groupby(communities[ranked]).cumcount().to_numpy()
    return ranked[np.argsort(standing, kind="stable")][:_HUBS_NAMED]


def _name_nodes(
    ax: Axes, scene: Scene, names: pd.Index, communities: np.ndarray, named: np.ndarray
) -> None:
    """Write names in the order of ``named``, leaving out any that would cover an earlier one."""
    few = len(names) <= MOST_ON_CIRCLE
    size = float(np.clip(0.8 * scene.radii.max() * scene.points, 6.5, 10))
    gap = (0.4 if few else 0.2) * scene.radii.max()
    # Names go on the outer side of their circle or disc, away from most of the edges.
    heights = pd.Series(scene.places[:, 1])
    middles = heights.groupby(np.zeros_like(communities) if few else communities).transform("mean")
    taken: list[tuple[np.ndarray, float]] = []
    for node in named:
        text = style.label(names[node], 24 if few else 14)
        side = -1 if heights[node] < middles[node] else 1
        anchor = scene.places[node] + [0, side * (scene.radii[node] + gap)]
        spot, reach = anchor * scene.points + [0, side * size / 2], 0.28 * size * len(text)
        if not few and any((abs(spot - other) < (reach + its, size)).all() for other, its in taken):
            continue
        taken.append((spot, reach))
        ax.text(
            anchor[0],
            anchor[1],
            text,
            size=size,
            ha="center",
            va="bottom" if side > 0 else "top",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.2},
            **style.PLAIN_TEXT,
        )
