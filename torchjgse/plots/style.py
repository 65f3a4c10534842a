"""What the plots have in common: axes, colours and the way names are written."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

POSITIVE, NEGATIVE, NEUTRAL = "#2166ac", "#c8321e", "#4d4d4d"

TITLES = {
    "joint": "Joint association",
    "transition": "Transition: who drives whom",
    "dependence": "Dependence: who moves with whom",
}

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps matplotlib from reading a name such as ``$x_1$`` as mathematics."""

_PAIRED = colormaps["tab20"](np.arange(20))
_PALETTE = np.delete(np.vstack([_PAIRED[::2], _PAIRED[1::2]]), [7, 17], axis=0)
_ALONE = _PAIRED[15]  # The greys are taken out of the palette and kept for this.


def axis_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return ``ax``, or the axis of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It picks a window system, which given axes do not need.

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def side_in_points(ax: Axes) -> float:
    """Return the side of the largest square that fits in the axis."""
    return 72 * min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi


def community_colors(communities: np.ndarray) -> np.ndarray:
    """Return the RGBA colour of each community. The largest get the strongest; loners are grey."""
    sizes = np.bincount(communities)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(sizes[:, None] > 1, _PALETTE[ranks % len(_PALETTE)], _ALONE)


def full_strength(weights: np.ndarray) -> float:
    """Return the weight drawn boldest. Among many, a few giants would make the rest pale."""
    sizes = np.abs(weights[weights != 0])
    return float(np.quantile(sizes, 0.98) if len(sizes) > 200 else sizes.max(initial=0) or 1)


def label(name: object, most: int = 24) -> str:
    """Return a name as one line of at most ``most`` printable characters."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    text = " ".join(text.split())
    # Long names often differ only at the end.
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"
