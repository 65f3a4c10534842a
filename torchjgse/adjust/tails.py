"""Student t noise: Gaussian noise whose variance each row divides by a random weight."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

_DEGREES = np.geomspace(2, 128, 25)
"""From the heaviest tails that have a variance to nearly normal ones."""


_MOST_ROWS = 4_000
"""Enough to estimate two numbers."""

_SCALE_ROUNDS = 6

_RESAMPLED_CELLS = 2**17
"""Enough to show a bias of 0.01 among three nodes, and a smaller one among more."""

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


def cokurtosis(residuals: np.ndarray) -> float:
    """Return the factor by which shocks that are large together inflate a covariance's variance.

    ``residuals`` are ``(nodes, rows)``, with NaN where missing.
    """
    squares = np.square(residuals)
    excess = np.nan_to_num(squares / np.maximum(np.nanmean(squares, 1, keepdims=True), 1e-30) - 1)
    products = np.square(excess.sum(0)) - np.square(excess).sum(0)
    return 1 + float(products.mean()) / max(len(excess) * (len(excess) - 1), 1)


def tied_nodes(values: np.ndarray) -> np.ndarray:
    """Return the nodes that sit on one value so often that t weights would leave nothing of them.

    The t likelihood has no maximum if the odds that a row lies in a subspace of ``k`` fewer
    dimensions reach ``(degrees + p - k) / k`` (Kent and Tyler, 1991). At half of that, the weights
    already take about half of those nodes' variance. ``values`` are ``(nodes, rows)``.
    """
    tied = values == np.nanmedian(values, 1, keepdims=True)
    order, k = np.argsort(-tied.sum(1), kind="stable"), np.arange(1, len(values) + 1)
    rows = np.logical_and.accumulate(tied[order]).sum(1) - 1  # Some row holds a median anyway.
    too_many = 2 * k * rows >= (_DEGREES[0] + len(values) - k) * (values.shape[1] - rows)
    return order[: k[too_many].max(initial=0)]


def weighting_bias(residuals: np.ndarray) -> float:
    """Return the correlation that t weights make between independent nodes with these residuals.

    It is zero for symmetric noise. Skewed noise, as of counts, is weighted down on one side only,
    and at all nodes at once. The nodes are resampled apart, and a t is fitted to that by EM.
    """
    generator = np.random.default_rng(0)
    known = [own[~np.isnan(own)] for own in residuals if not np.isnan(own).all()]
    if (p := len(known)) < 2:
        return 0.0
    n = _RESAMPLED_CELLS // p
    draws, weights = np.stack([generator.choice(own, n) for own in known]), np.full(n, 1 / n)
    for _ in range(_SCALE_ROUNDS):
        noise = draws - (draws @ weights)[:, None]
        noise /= np.sqrt(np.square(noise) @ weights + 1e-30)[:, None]
        distances = Distances(np.square(noise).sum(0), np.full(n, p))
        if not (found := fit_tails(distances)).heavy():
            return 0.0
        last, weights = weights, distances.weights(found.degrees, found.scale)
        weights /= weights.sum()
    skewed = np.sign(noise**3 @ last) @ noise
    mean = (np.square(skewed) @ last - p) / (p * (p - 1))
    by_chance = 3 / np.sqrt(n * p * (p - 1) / 2)  # Three standard errors of the resampling.
    return float(abs(mean)) if abs(mean) > by_chance else 0.0
