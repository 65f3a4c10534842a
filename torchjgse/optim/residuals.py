"""The residuals' part of the Gaussian loss, in whichever of two forms is cheaper."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torchjgse.data.low_rank import equivalent_rows
from torchjgse.data.moments import Moments
from torchjgse.solvers.likelihood import (
    diagonal,
    inner,
    residual_moments,
    symmetrize,
    transition_gradient,
)

_WIDE = 3
"""With at least this many nodes per pair, products with the rows beat those with the moments."""

_FEW_CHANGES = 0.03
"""Up to this share of B's entries, updating D and S beats computing them again."""

_WORTH_SAVING = 128
"""With fewer nodes, products are too quick for either saving to pay for its overhead."""


class Residuals(NamedTuple):
    """``tr(S Omega)`` at a point, and how to get S and the loss's gradient in B if wanted."""

    trace: Tensor
    covariance: Callable[[], Tensor]
    gradient: Callable[[], Tensor]


def residuals_of(moments: Moments, dtype: torch.dtype) -> Callable[[Tensor, Tensor], Residuals]:
    """Return the function that gives the `Residuals` of B and Omega."""
    if moments.p >= _WORTH_SAVING and _WIDE * (n := int(moments.n.max())) <= moments.p:
        rows = equivalent_rows(moments, n)
        if rows is not None:
            return _FromRows(*(matrix.to(dtype) for matrix in rows))
    return _FromMoments(*(matrix.to(dtype) for matrix in (moments.xx, moments.xy, moments.yy)))


class _FromRows:
    """Each product costs ``n / p`` of one with the moments."""

    def __init__(self, X: Tensor, Y: Tensor) -> None:
        self.X, self.Y = X, Y

    def __call__(self, B: Tensor, Omega: Tensor) -> Residuals:
        errors = self.X @ B - self.Y
        weighted = errors @ Omega
        return Residuals(
            inner(errors, weighted),
            lambda: symmetrize(errors.mT @ errors),
            lambda: self.X.mT @ weighted,
        )


class _FromMoments:
    """`residual_moments`, updated in the few entries of B that a step in Omega drops.

    Updates start from the last full computation, so rounding does not build up. A step in B, which
    shows on its diagonal, always gets a full one: a rejected trial can be far too large a start.
    """

    def __init__(self, xx: Tensor, xy: Tensor, yy: Tensor) -> None:
        self.xx, self.xy, self.yy = xx, xy, yy
        self.full: tuple[Tensor, Tensor, Tensor] | None = None

    def __call__(self, B: Tensor, Omega: Tensor) -> Residuals:
        updated = self._update(B, *self.full) if self.full else None
        D, S = updated or residual_moments(self.xx, self.xy, self.yy, B)
        if not updated and B.shape[-1] >= _WORTH_SAVING:
            self.full = (B, D, S)
        return Residuals(inner(S, Omega), lambda: S, lambda: transition_gradient(D, Omega))

    def _update(self, B: Tensor, old: Tensor, D: Tensor, S: Tensor) -> tuple[Tensor, Tensor] | None:
        if not torch.equal(diagonal(B), diagonal(old)):
            return None
        change = B - old
        places = change.flatten().bool().nonzero()[:, 0]
        if len(places) > _FEW_CHANGES * B.numel():
            return None
        times = _sparse_transpose(change, places)
        new = D + times(self.xx).mT
        return new, S + symmetrize(times(D + new))


def _sparse_transpose(matrix: Tensor, places: Tensor) -> Callable[[Tensor], Tensor]:
    """Return the product with ``matrix.mT``, given the flat places of its non-zero entries.

    An embedding bag is such a product. It takes a batch as one block-diagonal matrix, and on the
    CPU it is several times faster than ``torch.sparse``.
    """
    *batch, k, p = matrix.shape
    columns, order = (places // (k * p) * p + places % p).sort(stable=True)
    rows, values = places[order] // p, matrix.flatten()[places[order]]
    starts = torch.searchsorted(columns, torch.arange(matrix.numel() // k, device=places.device))

    def times(dense: Tensor) -> Tensor:
        sums = embedding_bag(
            rows, dense.flatten(0, -2), starts, mode="sum", per_sample_weights=values
        )
        return sums.reshape(*batch, p, -1)

    return times
