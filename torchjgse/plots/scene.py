"""The geometry that the nodes, edges and names of a graph plot share."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from torchjgse.plots import style
from torchjgse.plots.positions import SPACING


class Scene(NamedTuple):
    """The nodes' places and radii, and how many points of print a unit of them takes."""

    places: np.ndarray
    radii: np.ndarray
    points: float


def set_scene(ax: Axes, places: np.ndarray, degrees: np.ndarray) -> Scene:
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
    return Scene(places, radii, style.side_in_points(ax) / (high - low).max())
