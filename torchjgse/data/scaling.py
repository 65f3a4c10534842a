"""Tame outliers and standardise, column by column, and undo it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.special

from torchjgse.io.checks.mistakes import robust_spread
from torchjgse.memory import column_slabs

ROBUST = (None, "winsorize", "rank")

_CLIP_AT = 5.0
"""In robust deviations. Normal series pass it less than once in a million rows."""


_MOST_KNOTS = 1024
"""Bounds the size of a saved rank map."""


Columns = slice | np.ndarray


@dataclass(frozen=True, eq=False)
class Scaler:
    """Per column: a monotone map that tames outliers, then a centre and a scale.

    The map is linear between ``knots`` and ``images``, both ``(knots, p)``, and flat beyond them.
    Winsorising has two knots; ranks have one per quantile, whose images are normal scores put back
    into the column's own units. With no knots, values stay as they are.
    """

    center: np.ndarray
    scale: np.ndarray
    knots: np.ndarray
    images: np.ndarray

    @classmethod
    def fit(cls, series: np.ndarray, robust: str | None, standardize: bool) -> Self:
        """Learn the maps from ``(time, nodes)`` series in which no column is constant."""
        parts = []
        for values in column_slabs(series):
            knots = images = np.empty((0, values.shape[1]))
            if robust == "winsorize":
                middle, deviation = robust_spread(values)
                reach = np.where(deviation > 0, _CLIP_AT * deviation, np.inf)
                knots = images = np.stack([middle - reach, middle + reach])
            elif robust == "rank":
                knots, images = _normal_scores(values)
            values = _apply(values, knots, images)
            scale = np.nanstd(values, 0) if standardize else np.ones(values.shape[1])
            parts.append((np.nanmean(values, 0), scale, knots, images))
        return cls(*(np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True)))

    @classmethod
    def identity(cls, p: int) -> Self:
        """Return the scaler that changes nothing."""
        return cls(np.zeros(p), np.ones(p), np.empty((0, p)), np.empty((0, p)))

    def tame(self, values: np.ndarray, columns: Columns = slice(None)) -> np.ndarray:
        """Apply the robust map, in float64, to values of these columns."""
        values = np.asarray(values, dtype=np.float64)
        return _apply(values, self.knots[:, columns], self.images[:, columns])

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Map tamed values back to the data's distribution. Only ranks need it."""
        return _apply(values, self.images, self.knots) if len(self.knots) > 2 else values

    def standardize(self, values: np.ndarray, columns: Columns = slice(None)) -> np.ndarray:
        """Return values of these columns as the solvers see them."""
        return (self.tame(values, columns) - self.center[columns]) / self.scale[columns]


def _normal_scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Knots are evenly spaced in the score, so that the tails are as finely resolved as the middle.
    count = max(3, min(2 * len(values), _MOST_KNOTS))
    knots, images = np.empty((2, count, values.shape[1]))
    middle, deviation = robust_spread(values)
    deviation = np.where(deviation > 0, deviation, np.nanstd(values, 0))
    for column, cells in enumerate(values.T):
        ordered = np.sort(cells[~np.isnan(cells)])
        size = len(ordered)
        edge = scipy.special.ndtri(1 - 0.5 / size)
        positions = scipy.special.ndtr(np.linspace(-edge, edge, count)) * size
        if size <= count:
            positions = np.linspace(0.5, size - 0.5, count)
        knots[:, column] = chosen = ordered[positions.astype(int)]
        rank = (ordered.searchsorted(chosen, "left") + ordered.searchsorted(chosen, "right")) / 2
        images[:, column] = middle[column] + deviation[column] * scipy.special.ndtri(rank / size)
    return knots, images


def _apply(values: np.ndarray, knots: np.ndarray, images: np.ndarray) -> np.ndarray:
    if len(knots) <= 2:
        return np.clip(values, *knots) if len(knots) else values
    mapped = [np.interp(values[..., j], knots[:, j], images[:, j]) for j in range(knots.shape[1])]
    return np.stack(mapped, -1)
