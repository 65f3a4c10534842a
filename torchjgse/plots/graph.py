"""The three graphs as nodes and edges."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from scipy.spatial import KDTree

from torchjgse.exceptions import quote_names
from torchjgse.network import NetworkLike, as_network
from torchjgse.options import check_count
from torchjgse.plots import style
from torchjgse.plots.excerpt import column_numbers, omitted_nodes, weight_matrix
from torchjgse.plots.positions import MOST_ON_CIRCLE, SPACING, layout

_MOST_NAMED = 130  # More names cover each other on a page.
_HUBS_NAMED = 50  # Of a larger network, which leaves the edges visible between the names.
_DASHES = (0, (2.5, 1.5))  # Of a negative edge, so that its sign needs no colour.


class _Geometry(NamedTuple):
    """The nodes' places and radii, and how many points of print a unit of them takes."""

    places: np.ndarray
    radii: np.ndarray
    points: float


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

    Examples
    --------
    >>> from torchjgse import JGSE, plots, simulate
    >>> series = simulate(5, 300).series
    >>> ax = plots.plot_graph(JGSE().fit(series))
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
    geometry = _set_geometry(ax, positions[["x", "y"]].to_numpy(float), degrees)
    _draw_edges(ax, geometry, edges, max_edges, graph)
    communities = network.communities[nodes]
    colors = style.community_colors(network.communities)[communities]
    discs = list(map(Circle, geometry.places, geometry.radii))
    ax.add_collection(
        PatchCollection(discs, facecolors=colors, edgecolors="white", linewidths=0.4, gid="nodes")
    )
    named = _worth_naming(degrees + linked.diagonal()[nodes], communities)
    _name_nodes(ax, geometry, positions.index, communities, named)
    count = f"{edges.nnz:,} edge{'' if edges.nnz == 1 else 's'}"
    count = f"the strongest {max_edges:,} of {count}" if edges.nnz > max_edges else count
    ax.set_title(
        f"{style.TITLES[graph]}\n" + ", ".join([*omitted_nodes(network, len(nodes)), count])
    )
    if graph != "joint":
        _add_legend(ax, rings=bool(shown.diagonal().any()))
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
    ax: Axes, geometry: _Geometry, names: pd.Index, communities: np.ndarray, named: np.ndarray
) -> None:
    """Write names in the order of ``named``, leaving out any that would cover an earlier one."""
    few = len(names) <= MOST_ON_CIRCLE
    size = float(np.clip(0.8 * geometry.radii.max() * geometry.points, 6.5, 10))
    gap = (0.4 if few else 0.2) * geometry.radii.max()
    # Names go on the outer side of their circle or disc, away from most of the edges.
    heights = pd.Series(geometry.places[:, 1])
    middles = heights.groupby(np.zeros_like(communities) if few else communities).transform("mean")
    taken: list[tuple[np.ndarray, float]] = []
    for node in named:
        text = style.label(names[node], 24 if few else 14)
        side = -1 if heights[node] < middles[node] else 1
        anchor = geometry.places[node] + [0, side * (geometry.radii[node] + gap)]
        spot, reach = anchor * geometry.points + [0, side * size / 2], 0.28 * size * len(text)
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


def _set_geometry(ax: Axes, places: np.ndarray, degrees: np.ndarray) -> _Geometry:
    """Size the nodes in the units of the layout, so that arrows meet them at any zoom."""
    nearest = KDTree(places).query(places, k=2)[0][:, 1]
    apart = nearest[np.isfinite(nearest) & (nearest > 0)]
    spacing = np.median(apart) if len(apart) else SPACING
    # Few nodes leave room for their edges; many must fill their places to be seen at all.
    largest = spacing * np.interp(len(places), [20, 400], [0.22, 0.38])
    radii = largest * np.sqrt(0.12 + 0.88 * degrees / max(degrees.max(), 1))
    low, high = places.min(0) - 3 * largest, places.max(0) + 3 * largest
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return _Geometry(places, radii, style.side_in_points(ax) / (high - low).max())


def _draw_edges(
    ax: Axes, geometry: _Geometry, edges: scipy.sparse.coo_array, most: int, graph: str
) -> None:
    """Draw the ``most`` strongest edges: as arrows and rings if they are transitions."""
    kept = np.argsort(np.abs(edges.data), kind="stable")[-most:]  # The strongest go on top.
    if not len(kept):
        return
    sources, targets, weights = edges.row[kept], edges.col[kept], edges.data[kept]
    shares = np.minimum(np.abs(weights) / style.full_strength(weights), 1)
    widths = 0.3 + shares * np.clip(0.2 * geometry.radii.max() * geometry.points, 1.3, 4)
    positive = style.NEUTRAL if graph == "joint" else style.POSITIVE
    colors = to_rgba_array(np.where(weights < 0, style.NEGATIVE, positive).tolist())
    # A faint line still shows a link, but a faint arrow shows no direction.
    faintest = np.clip(6 / np.sqrt(len(kept)), 0.45 if graph == "transition" else 0.15, 0.8)
    colors[:, 3] = faintest + (0.95 - faintest) * shares**2
    paths = np.stack([geometry.places[sources], geometry.places[targets]], axis=1)
    loops = sources == targets
    if graph == "transition":
        lengths = (3.5 + 2.2 * widths) / geometry.points
        paths, heads = _arrows(paths, geometry.radii[targets], lengths)
        ax.add_collection(
            PolyCollection(
                list(heads[~loops]), facecolors=colors[~loops], linewidths=0, zorder=4, gid="heads"
            )
        )
    lines = [
        _ring(geometry, node) if loop else path
        for node, loop, path in zip(sources, loops, paths, strict=True)
    ]
    dashes = [_DASHES if weight < 0 else "solid" for weight in weights]
    ax.add_collection(
        LineCollection(
            lines, colors=colors, linewidths=widths, linestyles=dashes, zorder=0.5, gid="edges"
        )
    )


def _arrows(paths: np.ndarray, radii: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the shafts and the heads of arrows that stop short of nodes with these radii."""
    along = paths[:, 1] - paths[:, 0]
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
    across = 0.36 * lengths[:, None] * along[:, ::-1] * [1, -1]
    # Each keeps to its right, so that two nodes that drive each other show two arrows.
    starts = paths[:, 0] + 0.6 * across
    tips = paths[:, 1] + 0.6 * across - 1.1 * radii[:, None] * along
    necks = tips - lengths[:, None] * along
    return np.stack([starts, necks], 1), np.stack([tips, necks + across, necks - across], 1)


def _ring(geometry: _Geometry, node: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 33)
    radius = geometry.radii[node] + 0.2 * geometry.radii.max()
    return geometry.places[node] + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _add_legend(ax: Axes, rings: bool) -> None:
    """Explain the signs, below the axis."""
    keys = [
        Line2D([], [], color=style.POSITIVE, label="positive"),
        Line2D([], [], color=style.NEGATIVE, linestyle=_DASHES, label="negative"),
    ]
    if rings:
        keys.append(
            Line2D(
                [], [], color=style.NEUTRAL, ls="", marker="o", mfc="none", label="drives itself"
            )
        )
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.01),
        ncols=3,
        frameon=False,
        fontsize=9,
    )
