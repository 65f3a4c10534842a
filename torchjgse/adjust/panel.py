"""Rows with their unknowns filled in, weighted, and with all known terms partialled out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.data.panel import Panel

_DEPENDENT = 1e-9
"""A column of which the earlier ones leave a smaller share is dropped."""


class Basis(NamedTuple):
    """Orthonormal ``vectors`` of the known columns; ``to_columns`` turns coefficients back."""

    vectors: Tensor
    to_columns: np.ndarray


@dataclass(frozen=True, eq=False)
class AdjustedPanel(Panel):
    """A `Panel` whose ``values`` are ``(p, layers, time)``.

    The first layer has the posterior means, and the others have deviations from them, scaled so
    that products summed over all layers are the expected ones.

    Attributes
    ----------
    terms : Tensor, shape (columns, time)
        Seasons and trend.
    drivers : Tensor, shape (inputs + factors, layers, time)
        They enter at lag 0 and at every lag.
    weights : Tensor, shape (time,)
    observed : float
        The share of the cells that were not missing.
    levels : int
        How many subjects had their levels taken out.
    """

    terms: Tensor
    drivers: Tensor
    weights: Tensor
    observed: float
    levels: int

    @classmethod
    def of_noise(cls, noise: Tensor, like: Panel) -> Self:
        """Return a panel of one lag whose Y is ``noise``, which has the rows of ``like``."""
        values = noise.unflatten(1, (like.layers, -1))
        values, length = torch.cat([values[..., -1:], values], -1), len(like.rows) + 1
        rows, observed = torch.arange(length, device=like.device), (like.n / len(like.rows)) ** 0.5
        nothing = values.new_zeros(0, length), values[:0], values.new_ones(length)
        return cls(values, rows[1:], rows[1:], 1, like.labels, 0 * rows, *nothing, observed, 0)

    @property
    def n(self) -> int:
        return max(round(len(self.rows) * self.worth), 1)

    @property
    def worth(self) -> float:
        """An edge is seen where both its ends are, and each known term uses up a lagged pair."""
        used = self.known_terms - 1 + max(self.levels - 1, 0)
        return self.observed**2 * max(1 - used / max(len(self.rows), 1), 0)

    @property
    def layers(self) -> int:
        return self.values.shape[1]

    @property
    def known_terms(self) -> int:
        return self.basis.vectors.shape[1]

    def at_lag(self, lag: int, nodes: Tensor | slice = slice(None)) -> Tensor:
        values = self.weighted(self.values[nodes], lag)
        vectors = self.basis.vectors.to(values.dtype)
        return values.sub_(values @ vectors @ vectors.T)

    def weighted(self, values: Tensor, lag: int = 0) -> Tensor:
        """Return ``(..., layers, time)`` values at a lag of each pair, layer after layer."""
        return values[..., self.rows - lag].mul_(self._roots.to(values.dtype)).flatten(-2)

    def moments(self, nodes: Tensor, first: int = 0, last: int | None = None) -> Moments:
        last, count = self.n if last is None else last, len(self.rows)
        stretch = slice(*(round(end * count / self.n) for end in (first, last)))
        X, Y = (
            part.unflatten(-2, (self.layers, count))[..., stretch, :].flatten(-3, -2)
            for part in self.pairs(nodes)
        )
        divisor = X.shape[-2] // self.layers
        xx, xy, yy = X.mT @ X / divisor, X.mT @ Y / divisor, Y.mT @ Y / divisor
        n = torch.full(nodes.shape[:-1], last - first, device=self.device)
        means = (torch.zeros_like(xx[..., 0]), torch.zeros_like(yy[..., 0]))
        real = torch.ones_like(nodes, dtype=torch.bool)
        return Moments(n, *means, (xx + xx.mT) / 2, xy, (yy + yy.mT) / 2, real).padded(nodes >= 0)

    def rescaled(self, scale: Tensor) -> Self:
        """Divide each node by its ``scale``."""
        return replace(self, values=self.values / scale.to(self.values.dtype)[:, None, None])

    @cached_property
    def basis(self) -> Basis:
        """Of the constant, the drivers at lag 0, the terms, and the drivers at each lag."""
        known = self.drivers.new_zeros(1 + len(self.terms), *self.drivers.shape[1:])
        known[0, 0], known[1:, 0] = 1, self.terms
        known = self.weighted(known)
        now, *past = (self.weighted(self.drivers, lag) for lag in range(self.lags + 1))
        columns = torch.cat([known[:1], now, known[1:], *past]).double().T
        to_columns = _orthonormalizer((columns.T @ columns).cpu().numpy())
        return Basis(columns @ torch.from_numpy(to_columns).to(self.device), to_columns)

    @cached_property
    def _roots(self) -> Tensor:
        weights = self.weights[self.rows]
        return (weights / weights.mean()).sqrt()


def _orthonormalizer(gram: np.ndarray) -> np.ndarray:
    """Return the combinations of columns that are orthonormal.

    Columns that follow from earlier ones are left out, so that an input whose lag says nothing new,
    such as a day of the week, has its whole effect at lag 0.
    """
    factor, kept = np.zeros_like(gram), []
    floor = _DEPENDENT * np.maximum(gram.diagonal(), _DEPENDENT * gram[0, 0])
    for column in range(len(gram)):
        rest = gram[column] - factor[:column, column] @ factor[:column]
        if rest[column] > floor[column]:
            factor[column] = rest / np.sqrt(rest[column])
            kept.append(column)
    combinations = np.zeros((len(gram), len(kept)))
    combinations[kept] = scipy.linalg.solve_triangular(factor[kept][:, kept], np.eye(len(kept)))
    return combinations
