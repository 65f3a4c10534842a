"""A batch of least squares fits, and the score test of any term in them or outside them.

Series lie along the last axis, layer after layer as in a `Panel`. For a term x, let x~ and r be
what the *other* terms leave of it and of the response. The score is ``sum(x~ r)``. Its variance
is the sum of the squared contributions of the time points, which holds whatever the volatility.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.data.panel import Panel

_RIDGE = 1e-10
"""Keeps copied terms and padding solvable. It is above the square of float32's rounding."""

_MOST_LEVERAGE = 0.99
"""A row that a fit all but passes through would otherwise count without bound."""

_MOST_CLUSTERS = 32
"""More subjects are dealt into so many groups, which estimate a variance well enough."""


class Scores(NamedTuple):
    """For each fit and term: ``sum(x~ r)``, its variance, ``sum(x~^2)`` and ``sum(r^2)``.

    ``between`` is the variance of the score again, taken over subjects if there are several.
    """

    score: Tensor
    variance: Tensor
    information: Tensor
    unexplained: Tensor
    between: Tensor


class Controls(NamedTuple):
    """The error in a score that comes from terms which are themselves residuals of a fit.

    It has the variance ``w' covariance w``, with ``w = basis @ x~``.
    """

    basis: Tensor
    covariance: Tensor

    def variance(self, products: Tensor) -> Tensor:
        """Return the variance for each column w of ``products``."""
        return (self.covariance @ products).mul_(products).sum(-2)


def clusters_of(panel: Panel) -> Tensor | None:
    """Return which lagged pairs each group of subjects has, or None if there is one subject."""
    subjects = panel.subjects.unique(return_inverse=True)[1] % _MOST_CLUSTERS
    if not len(subjects) or not (count := int(subjects.max())):
        return None
    return (subjects == torch.arange(count + 1, device=panel.device)[:, None]).double()


def orthonormal(design: Tensor) -> tuple[Tensor, Tensor]:
    """Return orthonormal rows that span those of ``design``, and the matrix that made them."""
    identity = torch.eye(design.shape[-2], dtype=design.dtype, device=design.device)
    factor = torch.linalg.cholesky(design @ design.mT + _RIDGE * identity)
    whitener = torch.linalg.solve_triangular(factor, identity, upper=False)
    return whitener @ design, whitener


class Regressions:
    """Fit ``(fits, rows)`` responses, each on its ``(fits, terms, rows)`` design.

    All series are centred, and none is much longer than 1. ``known_terms`` were partialled out.
    ``clusters`` is what `clusters_of` gives.
    """

    def __init__(
        self,
        design: Tensor,
        response: Tensor,
        layers: int,
        known_terms: int,
        clusters: Tensor | None = None,
    ) -> None:
        self.layers, self.clusters = layers, clusters
        self.basis, self.whitener = orthonormal(design)
        along = self.basis @ response[..., None]
        self.coefficients = (self.whitener.mT @ along)[..., 0]
        self.residual = response - (along.mT @ self.basis)[..., 0, :]
        leverage = self.by_time(self.basis.square().sum(-2))
        self.leverage = leverage + known_terms / leverage.shape[-1]

    def by_time(self, products: Tensor) -> Tensor:
        """Add up the layers of each time point."""
        return products if self.layers == 1 else products.unflatten(-1, (self.layers, -1)).sum(-2)

    def restored(self) -> Tensor:
        """Return the residuals at the size of the noise, of which a fit absorbs a share."""
        return self.residual * _kept(self.leverage).rsqrt().tile(self.layers)

    def inside(self, count: int, controls: Controls | None = None) -> Scores:
        """Test the first ``count`` terms of each design."""
        whitener = self.whitener[..., :count]
        information = whitener.square().sum(-2).reciprocal()
        alone = (whitener.mT @ self.basis).mul_(information[..., None])
        rest = self.residual[:, None] + self.coefficients[:, :count, None] * alone
        leverage = self.leverage[:, None] - self.by_time(alone.square()) / information[..., None]
        contributions = self.by_time(alone * rest)
        between = variance = (contributions.square() / _kept(leverage)).sum(-1)
        if self.clusters is not None:
            sums = (contributions * _kept(leverage).rsqrt()) @ self.clusters.T
            between = self.variance_between(sums, self.clusters)
        ratio = between / variance
        if controls:
            variance = variance + controls.variance(controls.basis @ alone.mT)
        # Unknown cells were filled in as if the term were there, at about half its size if it only
        # just got into the fit. That part of the score is an echo, and no evidence.
        seen = self._known_share(alone) * self._known_share(rest)
        score = contributions.sum(-1) * (1 + seen) / 2
        return Scores(score, variance, information, rest.square().sum(-1), ratio * variance)

    def outside(self, terms: Tensor, controls: Controls | None = None) -> Scores:
        """Test adding each of ``(terms, rows)`` alone, or of each fit's ``(fits, terms, rows)``."""
        # x~ = x - basis' along would be a series for every fit and term, so its square is expanded.
        along, restored = self.basis @ terms.mT, self.restored()[:, None]
        spread = self.by_time(self.basis * restored)
        crossed = (spread.tile(self.layers) * restored) @ terms.mT
        variance = (spread @ spread.mT @ along).sub_(crossed, alpha=2).mul_(along).sum(-2)
        layers = list(
            zip(restored.chunk(self.layers, -1), terms.chunk(self.layers, -1), strict=True)
        )
        for number, (r, x) in enumerate(layers):
            variance += (r.square() @ x.square().mT)[:, 0]
            for earlier_r, earlier_x in layers[:number]:
                variance += 2 * ((r * earlier_r) @ (x * earlier_x).mT)[:, 0]
        ratio = torch.ones_like(variance)
        if self.clusters is not None:
            own = restored * self.clusters.tile(self.layers)
            sums = own @ terms.mT - own @ self.basis.mT @ along
            ratio = self.variance_between(sums.mT, self.clusters) / variance
        if controls:
            overlap = controls.basis @ self.basis.mT
            variance += controls.variance(controls.basis @ terms.mT - overlap @ along)
        return Scores(
            (self.residual[:, None] @ terms.mT)[:, 0],
            variance,
            terms.square().sum(-1) - along.square().sum(-2),
            self.residual.square().sum(-1, keepdim=True).expand_as(variance),
            ratio * variance,
        )

    @staticmethod
    def variance_between(sums: Tensor, clusters: Tensor) -> Tensor:
        """Return the variance of a total, from its ``sums`` within each of the clusters."""
        shares = clusters.sum(1) / clusters.sum()
        departures = sums - shares * sums.sum(-1, keepdim=True)
        return (departures.square() / (1 - shares)).sum(-1)

    def _known_share(self, series: Tensor) -> Tensor | float:
        if self.layers == 1:
            return 1.0
        squares = series.square().unflatten(-1, (self.layers, -1)).sum(-1)
        return squares[..., 0] / squares.sum(-1).clamp(min=_RIDGE)


def _kept(leverage: Tensor) -> Tensor:
    return 1 - leverage.clamp(max=_MOST_LEVERAGE)
