"""Moments that take rows in and let them go, and standardise only when they are read."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import torch

from torchjgse.data.moments import Moments
from torchjgse.data.scaling import Scaler
from torchjgse.data.series import chunks


class Scatter(NamedTuple):
    """The total weight of some vectors, their mean, and their weighted products around it.

    The shapes are ``(...)``, ``(..., size)`` and ``(..., size, size)``.
    """

    weight: np.ndarray
    mean: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, vectors: np.ndarray, weights: np.ndarray) -> Self:
        """Take ``(..., count, size)`` vectors. One that holds a NaN has no weight."""
        whole = ~np.isnan(vectors).any(-1, keepdims=True)
        weights, vectors = whole * weights[:, None], np.where(whole, vectors, 0)
        total = weights.sum(-2, keepdims=True)
        shares = weights / np.where(total > 0, total, 1)
        mean = shares.swapaxes(-1, -2) @ vectors
        # The second pass makes the variance of a constant column exactly zero.
        mean += shares.swapaxes(-1, -2) @ (vectors - mean)
        centred = (vectors - mean) * np.sqrt(weights)
        return cls(total[..., 0, 0], mean[..., 0, :], centred.swapaxes(-1, -2) @ centred)

    def times(self, factor: float) -> Self:
        """Multiply every weight."""
        return self._replace(weight=self.weight * factor, products=self.products * factor)

    def joined(self, other: Self) -> Self:
        """Pool with other vectors. Negative weights take out vectors that were put in."""
        weight, shift = self.weight + other.weight, other.mean - self.mean
        share = other.weight / np.where(weight > 0, weight, np.inf)
        between = (self.weight * share)[..., None, None] * shift[..., None] * shift[..., None, :]
        mean = self.mean + share[..., None] * shift
        return type(self)(np.asarray(weight), mean, self.products + other.products + between)


@dataclass(frozen=True, eq=False)
class Running:
    """All that a plain fit needs of its rows, in the user's units and on the host.

    ``pairs`` is of the complete lagged pairs, each with its newest row first, and ``cells`` of each
    node's values alone. ``count`` counts those pairs, and ``squares`` sums their squared weights.
    """

    pairs: Scatter
    cells: Scatter
    count: int
    squares: float

    @classmethod
    def empty(cls, p: int, lags: int) -> Self:
        """Return the moments of no rows."""
        none = np.empty(0)
        pairs = Scatter.of(np.empty((0, (lags + 1) * p)), none)
        return cls(pairs, Scatter.of(np.empty((p, 0, 1)), none), 0, 0.0)

    @property
    def p(self) -> int:
        """The number of nodes."""
        return len(self.cells.mean)

    @property
    def lags(self) -> int:
        """The number of lags."""
        return len(self.pairs.mean) // self.p - 1

    @property
    def worth(self) -> int:
        """How many pairs of equal weight would be as precise."""
        return round(float(self.pairs.weight) ** 2 / self.squares) if self.squares > 0 else 0

    def extended(self, rows: np.ndarray, before: np.ndarray, decay: float = 1.0) -> Self:
        """Take in ``rows``, which follow the ``lags`` rows ``before``, or NaN at a run's start.

        With each row, the weight of all earlier ones is multiplied by ``decay``.
        """
        total = self
        for piece in chunks(np.concatenate([before, rows]), overlap=self.lags):
            part = self._of(np.asarray(piece), decay)
            total = total._joined(decay ** (len(piece) - self.lags), part, 1)
        return total

    def without(self, cells: np.ndarray, pairs: np.ndarray) -> Self:
        """Take out the values ``cells``, and the lagged pairs within the rows ``pairs``."""
        alone = Scatter.of(cells.T[..., None], np.ones(len(cells)))
        return self._joined(1.0, replace(self._of(pairs, 1.0), cells=alone), -1)

    def scaler(self, like: Scaler, standardize: bool) -> Scaler:
        """Return the centres and scales of these rows, behind the robust map of ``like``."""
        variances = self.cells.products[:, 0, 0] / np.maximum(self.cells.weight, 1e-300)
        scale = np.sqrt(variances, where=standardize & (variances > 0), out=np.ones(self.p))
        return replace(like, center=self.cells.mean[:, 0], scale=scale)

    def moments(self, scaler: Scaler) -> Moments:
        """Return the moments of the pairs, standardised."""
        center, scale = (np.tile(own, self.lags + 1) for own in (scaler.center, scaler.scale))
        mean = torch.from_numpy((self.pairs.mean - center) / scale)
        both = torch.from_numpy(self.pairs.products / self.pairs.weight / np.outer(scale, scale))
        both, y, x = (both + both.T) / 2, slice(self.p), slice(self.p, None)
        n, real = torch.tensor(self.worth), torch.ones(self.p, dtype=torch.bool)
        return Moments(n, mean[x], mean[y], both[x, x], both[x, y], both[y, y], real)

    def _of(self, rows: np.ndarray, decay: float) -> Self:
        """Return the moments of the rows after the first ``lags``."""
        lags, length = self.lags, len(rows)
        pairs = np.hstack([rows[lags - lag : length - lag] for lag in range(lags + 1)])
        weights, whole = decay ** np.arange(len(pairs))[::-1], ~np.isnan(pairs).any(1)
        return type(self)(
            Scatter.of(pairs, weights),
            Scatter.of(rows[lags:].T[..., None], weights),
            int(whole.sum()),
            float(np.square(weights[whole]).sum()),
        )

    def _joined(self, factor: float, other: Self, sign: int) -> Self:
        return type(self)(
            self.pairs.times(factor).joined(other.pairs.times(sign)),
            self.cells.times(factor).joined(other.cells.times(sign)),
            self.count + sign * other.count,
            self.squares * factor**2 + sign * other.squares,
        )
