"""The three graphs as nodes and links."""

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

from torchjgse.estimator import JGSE
from torchjgse.exceptions import quote_names
from torchjgse.options import check_count
from torchjgse.plots import style
from torchjgse.plots.excerpt import column_numbers, omitted_nodes, weight_matrix
from torchjgse.plots.positions import MOST_ON_CIRCLE, SPACING, layout

_MOST_NAMED = 130
_DASHES = (0, (2.5, 1.5))


class _Scene(NamedTuple):
    """The nodes' places and radii, and how many points of print a unit of them takes."""

    places: np.ndarray
    radii: np.ndarray
    points: float


def plot_graph(
    fit: JGSE,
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
    fit : JGSE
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
    check_count("max_edges", max_edges)
    positions = layout(fit) if positions is None else positions
    nodes = column_numbers(fit, positions.index)
    if (nodes < 0).any():
        raise ValueError(f"positions has {quote_names(positions.index[nodes < 0])}, not fitted.")
    weights = weight_matrix(fit, graph)
    linked = (abs(weights) + abs(weights.T)) != 0
    degrees = (linked.sum(1) - linked.diagonal())[nodes]
    shown = weights[nodes][:, nodes]
    edges = shown.tocoo() if graph == "transition" else scipy.sparse.triu(shown, 1, format="coo")

    ax = style.axis_or_new(ax, (6, 6.4) if len(nodes) <= MOST_ON_CIRCLE else (9, 9.4))
    scene = _set_scene(ax, positions[["x", "y"]].to_numpy(float), degrees)
    _draw_edges(ax, scene, edges, max_edges, graph)
    colors = style.community_colors(fit.communities_)[fit.communities_[nodes]]
    discs = list(map(Circle, scene.places, scene.radii))
    ax.add_collection(
        PatchCollection(discs, facecolors=colors, edgecolors="white", linewidths=0.4, gid="nodes")
    )
    _name_nodes(ax, scene, positions.index, degrees)
    count = f"{edges.nnz:,} edge{'' if edges.nnz == 1 else 's'}"
    count = f"the strongest {max_edges:,} of {count}" if edges.nnz > max_edges else count
    ax.set_title(f"{style.TITLES[graph]}\n" + ", ".join([*omitted_nodes(fit, len(nodes)), count]))
    if graph != "joint":
        _add_legend(ax, rings=bool(shown.diagonal().any()))
    return ax


def _set_scene(ax: Axes, places: np.ndarray, degrees: np.ndarray) -> _Scene:
    """Size the nodes in the units of the layout, so that arrows meet them at any zoom."""
    nearest = KDTree(places).query(places, k=2)[0][:, 1]
    apart = nearest[np.isfinite(nearest) & (nearest > 0)]
    spacing = np.median(apart) if len(apart) else SPACING
    largest = spacing * (0.2 if len(places) <= MOST_ON_CIRCLE else 0.38)
    radii = largest * np.sqrt(0.12 + 0.88 * degrees / max(degrees.max(), 1))
    low, high = places.min(0) - 0.8 * spacing, places.max(0) + 0.8 * spacing
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return _Scene(places, radii, style.side_in_points(ax) / (high - low).max())


def _draw_edges(
    ax: Axes, scene: _Scene, edges: scipy.sparse.coo_array, most: int, graph: str
) -> None:
    kept = np.argsort(np.abs(edges.data), kind="stable")[-most:]  # The strongest go on top.
    if not len(kept):
        return
    sources, targets, weights = edges.row[kept], edges.col[kept], edges.data[kept]
    shares = np.abs(weights) / np.abs(weights).max()
    widths = 0.3 + shares * np.clip(0.25 * scene.radii.max() * scene.points, 1.8, 4)
    positive = style.NEUTRAL if graph == "joint" else style.POSITIVE
    colors = to_rgba_array(np.where(weights < 0, style.NEGATIVE, positive).tolist())
    faintest = np.clip(8 / np.sqrt(len(kept)), 0.18, 0.8)
    colors[:, 3] = faintest + (0.95 - faintest) * shares
    paths = np.stack([scene.places[sources], scene.places[targets]], axis=1)
    loops = sources == targets
    if graph == "transition":
        lengths = (3.5 + 2.2 * widths) / scene.points
        paths, heads = _arrows(paths, scene.radii[targets], lengths)
        ax.add_collection(
            PolyCollection(
                list(heads[~loops]), facecolors=colors[~loops], linewidths=0, gid="heads"
            )
        )
    lines = [
        _ring(scene, node) if loop else path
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


def _ring(scene: _Scene, node: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 33)
    radius = scene.radii[node] + 0.2 * scene.radii.max()
    return scene.places[node] + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _name_nodes(ax: Axes, scene: _Scene, names: pd.Index, degrees: np.ndarray) -> None:
    """Name the best connected nodes first, and leave out a name that would cover another."""
    few = len(names) <= MOST_ON_CIRCLE
    size = float(np.clip(0.62 * scene.radii.max() * scene.points, 6.5, 10))
    ranked = np.argsort(-degrees, kind="stable")
    taken: list[tuple[np.ndarray, float]] = []
    for node in ranked if len(names) <= _MOST_NAMED else ranked[:40]:
        text = style.label(names[node], 24 if few else 14)
        # On a circle, names go on the side away from the edges.
        side = -1 if few and scene.places[node, 1] < scene.places[:, 1].mean() else 1
        anchor = scene.places[node] + [
            0,
            side * (scene.radii[node] + 0.3 * few * scene.radii.max()),
        ]
        spot, reach = anchor * scene.points, 0.28 * size * len(text)
        if not few and any((abs(spot - other) < (reach + its, size)).all() for other, its in taken):
            continue
        taken.append((spot, reach))
        ax.text(
            *anchor,
            text,
            size=size,
            ha="center",
            va="bottom" if side > 0 else "top",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.2},
            **style.PLAIN_TEXT,
        )


def _add_legend(ax: Axes, rings: bool) -> None:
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
