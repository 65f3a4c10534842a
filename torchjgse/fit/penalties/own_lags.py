"""Each node's regression on its own past, shrunk as far as the data call for."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from torch import Tensor

from torchjgse.caching import cached
from torchjgse.data.layout import by_lag, every_lag
from torchjgse.fit.penalties.posed import NOISE_FLOOR, Posed
from torchjgse.solvers.likelihood import diagonal, identity_like

_SEPARATE = product((0.002, 0.01, 0.05, 0.25, 1.25, 6.0), (1, 2, 3, 5), [0.0])
_SMOOTH = product((0.01, 0.05, 0.25, 1.25), (1.5, 2.5), [0.9])
_PRIORS = [*_SEPARATE, *_SMOOTH]
"""A coefficient's prior variance at lag 1, the power of the lag by which that falls, and the share
of it that nearby lags have in common. They span white noise to random walks, and a single lag to a
long memory, whose late lags are each too weak to estimate and are alike."""

_NEARNESS = 0.7
"""Two lags' common parts correlate as this power of their ratio."""

_POOLING_ROUNDS, _SPARE_NODES = 10, 0.1
"""EM learns how common each prior is among the nodes. Each is credited with a part of a node, so
that an unusual node can still find its own."""


@dataclass(frozen=True, eq=False)
class OwnLags:
    """Ridge autoregressions, whose priors are weighted by their marginal likelihoods.

    Attributes
    ----------
    entries : Tensor of bool
        Where B holds a node's own lags.
    B, noise : Tensor
        The fit, with the shape of B, and each node's noise variance under it.
    """

    posed: Posed

    @cached
    def entries(self) -> Tensor:
        return every_lag(identity_like(self.posed.base_omega).bool(), self.posed.base_b)

    @cached
    def B(self) -> Tensor:
        return self.regress(self.posed.moments.xy)

    @cached
    def noise(self) -> Tensor:
        variances = diagonal(self.posed.moments.yy)
        explained = (self.B * self.posed.moments.xy).sum(-2)
        return (variances - explained).maximum(NOISE_FLOOR * variances)

    def regress(self, xy: Tensor) -> Tensor:
        """Return the own lags, shaped like B, for responses that have these covariances with X."""
        coefficients = (self._inverse @ self._own(xy)[..., None])[..., 0]
        return torch.diag_embed(coefficients.mT).flatten(-3, -2)

    def _own(self, matrix: Tensor) -> Tensor:
        """Return the allowed own entries of a matrix that is shaped like B, ``(..., p, lags)``."""
        return diagonal(by_lag(matrix)).mT * self._allowed

    @cached
    def _allowed(self) -> Tensor:
        return diagonal(by_lag(self.posed.base_b)).mT.isfinite()

    @cached
    def _inverse(self) -> Tensor:
        """The inverse of each node's ridged Gram matrix, averaged: ``(..., p, lags, lags)``."""
        moments, n = self.posed.moments, self.posed.n
        shape = (moments.lags, moments.p)
        gram = moments.xx.unflatten(-1, shape).unflatten(-3, shape).diagonal(0, -3, -1)
        both = self._allowed[..., None] & self._allowed[..., None, :]
        gram, whole = gram.movedim(-1, -3) * both, diagonal(moments.yy)[..., None]

        # All the priors at once, along a dimension that follows that of the nodes.
        ridges = _precisions(gram) / n
        if not bool(both.all()):  # Only then do the nodes' priors differ.
            ridges = ridges * (both | identity_like(gram).bool())[..., None, :, :]
        ridges = self._shocks(gram)[..., None, None, None] * ridges
        factor = torch.linalg.cholesky(gram[..., None, :, :] + ridges)
        root = torch.linalg.solve_triangular(factor, identity_like(gram), upper=False)
        explained = root @ self._own(moments.xy)[..., None, :, None]
        noise = (whole - explained.square().sum((-2, -1))).maximum(NOISE_FLOOR * whole)
        volumes = diagonal(torch.linalg.cholesky(ridges)) / diagonal(factor)
        evidences = volumes.log().sum(-1) - n * noise.log() / 2
        shares = evidences.softmax(-1)
        for _ in range(_POOLING_ROUNDS):
            counts = (shares * moments.real[..., None]).sum(-2, keepdim=True) + _SPARE_NODES
            shares = (evidences + counts.log()).softmax(-1)
        stacked = root.mul_(shares.sqrt()[..., None, None]).flatten(-3, -2)
        return stacked.mT @ stacked

    def _shocks(self, gram: Tensor) -> Tensor:
        """Return the noise that each node's first lag leaves, which is the unit of its ridges.

        In units of its whole variance, they would erase the later lags of a smooth series.
        """
        moments = self.posed.moments
        explained = (self._own(moments.xy)[..., 0] ** 2 / gram[..., 0, 0]).nan_to_num(0)
        return (diagonal(moments.yy) - explained).maximum(NOISE_FLOOR * diagonal(moments.yy))


def _precisions(like: Tensor) -> Tensor:
    """Return the inverse of each prior's covariance, ``(priors, lags, lags)``."""
    lags = np.arange(1.0, like.shape[-1] + 1)
    first, decay, common = np.transpose(_PRIORS)[..., None, None]
    nearness = np.minimum(lags / lags[:, None], lags[:, None] / lags) ** _NEARNESS
    correlation = common * nearness + (1 - common) * np.eye(len(lags))
    precisions = np.linalg.inv(correlation) * np.outer(lags, lags) ** (decay / 2) / first
    return torch.from_numpy(precisions).to(like)
