"""Student t noise: Gaussian noise whose variance each row divides by a random weight."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

_DEGREES = np.geomspace(2, 128, 25)
_MOST_ROWS = 4_000
_SCALE_ROUNDS = 6

_HEAVY = 10.0
"""With more degrees of freedom, covariances are at most a third noisier than Gaussian ones."""

_WILD = 8.0
"""A row whose squared residual is this many times the usual one can make false edges on its own."""

_CLEAR_GAIN = 12.0
"""In deviance. Gaussian noise gains this much less than once in a thousand times."""


class Distances(NamedTuple):
    """Each row's squared Mahalanobis residual, and the number of free cells that it sums over."""

    squares: np.ndarray
    cells: np.ndarray

    def weights(self, degrees: float, scale: float = 1.0) -> np.ndarray:
        """Return each row's expected weight."""
        return (degrees + self.cells) / (degrees + self.squares * (self.cells > 0) / scale)

    def deviance(self, degrees: float | np.ndarray, scale: float | np.ndarray = 1.0) -> np.ndarray:
        """Return what each row adds to the t deviance, where Gaussian noise adds ``squares``."""
        squares, cells = self
        constant = gammaln((degrees + cells) / 2) - gammaln(degrees / 2)
        constant = constant - cells / 2 * np.log(degrees * scale / 2)
        return (degrees + cells) * np.log1p(squares / (degrees * scale)) - 2 * constant


class Tails(NamedTuple):
    """The best t distribution for some rows, the deviance that it saves over a Gaussian, and
    how many times the ``worst`` row exceeds the usual one.
    """

    degrees: float
    scale: float
    gain: float
    worst: float = 1.0

    def heavy(self, leniency: float = 1.0) -> bool:
        """Whether the tails are clearly heavy, and heavy enough to harm a fit."""
        return self.degrees < _HEAVY * leniency and self.gain > _CLEAR_GAIN / leniency

    def wild(self) -> bool:
        """Whether they are clearly heavy, if only by a few jumps."""
        return self.worst > _WILD and self.gain > _CLEAR_GAIN


def fit_tails(distances: Distances) -> Tails:
    """Return the most likely degrees of freedom, at a free scale."""
    usable = np.flatnonzero((distances.cells > 0) & (distances.squares > 0))
    usable = usable[:: len(usable) // _MOST_ROWS + 1]
    if not len(usable):
        return Tails(float(_DEGREES[-1]), 1.0, 0.0)
    rows, degrees = Distances(*(array[usable] for array in distances)), _DEGREES[:, None]
    scale = np.full_like(degrees, np.median(rows.squares / rows.cells))
    for _ in range(_SCALE_ROUNDS):  # Dividing by the weights makes EM converge at once.
        weights = (degrees + rows.cells) / (degrees + rows.squares / scale)
        scale = ((weights @ rows.squares) / (weights @ rows.cells))[:, None]
    deviances = rows.deviance(degrees, scale).sum(1)
    gaussian = rows.cells.sum() * (1 + np.log(rows.squares.sum() / rows.cells.sum()))
    best = deviances.argmin()
    found = Tails(float(_DEGREES[best]), float(scale[best, 0]), float(gaussian - deviances[best]))
    return found._replace(worst=float(1 / distances.weights(found.degrees, found.scale).min()))
