"""Edges as lines, arrows and rings."""

import numpy as np
import scipy.sparse
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from torchjgse.plots import style
from torchjgse.plots.scene import Scene

_DASHES = (0, (2.5, 1.5))


def draw_edges(
    ax: Axes, scene: Scene, edges: scipy.sparse.coo_array, most: int, graph: str
) -> None:
    """Draw the ``most`` strongest edges: as arrows and rings if they are transitions."""
    kept = np.argsort(np.abs(edges.data), kind="stable")[-most:]  # The strongest go on top.
    if not len(kept):
        return
    sources, targets, weights = edges.row[kept], edges.col[kept], edges.data[kept]
    shares = np.minimum(np.abs(weights) / style.full_strength(weights), 1)
    widths = 0.3 + shares * np.clip(0.2 * scene.radii.max() * scene.points, 1.3, 4)
    positive = style.NEUTRAL if graph == "joint" else style.POSITIVE
    colors = to_rgba_array(np.where(weights < 0, style.NEGATIVE, positive).tolist())
    # A faint line still shows a link, but a faint arrow shows no direction.
    faintest = np.clip(6 / np.sqrt(len(kept)), 0.45 if graph == "transition" else 0.15, 0.8)
    colors[:, 3] = faintest + (0.95 - faintest) * shares**2
    paths = np.stack([scene.places[sources], scene.places[targets]], axis=1)
    loops = sources == targets
    if graph == "transition":
        lengths = (3.5 + 2.2 * widths) / scene.points
        paths, heads = _arrows(paths, scene.radii[targets], lengths)
        ax.add_collection(
            PolyCollection(
                list(heads[~loops]), facecolors=colors[~loops], linewidths=0, zorder=4, gid="heads"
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


def _ring(scene: Scene, node: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 33)
    radius = scene.radii[node] + 0.2 * scene.radii.max()
    return scene.places[node] + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def add_legend(ax: Axes, rings: bool) -> None:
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
