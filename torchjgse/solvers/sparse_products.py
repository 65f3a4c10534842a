"""Residual moments from products that skip the zeros of B."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

_SPARSE, _SPARSE_ON_FAST_PATH = 0.03, 0.15
"""The share of non-zeros up to which a sparse product wins. The fast path is float32 on a CPU."""

WORTH_SAVING = 128
"""With fewer nodes, products are too quick for a saving to pay for its overhead."""


def move_residuals(
    xx: Tensor, D: Tensor, S: Tensor, change: Tensor
) -> tuple[Tensor, Tensor] | None:
    """Return `residual_moments` after a change in B, or None if it is too dense for that to pay.

    The new S is right only once it is symmetrised. This reads from the device.
    """
    fast, changed = change.is_cpu and change.dtype == torch.float32, change.bool()
    if int(changed.count_nonzero()) > change.numel() * (_SPARSE_ON_FAST_PATH if fast else _SPARSE):
        return None
    times = _sparse_transpose(change, changed)
    moved = D + times(xx).mT
    return moved, times(D + moved).add_(S)


def _sparse_transpose(matrix: Tensor, nonzero: Tensor) -> Callable[[Tensor], Tensor]:
    """Return the function that multiplies by ``matrix.mT`` from the left, and skips its zeros.

    An embedding bag is such a product. It takes a batch as one block-diagonal matrix, and on the
    CPU it is several times faster than ``torch.sparse``.
    """
    *batch, k, p = matrix.shape
    items, columns, rows = nonzero.reshape(-1, k, p).mT.nonzero(as_tuple=True)
    rows, bags = items * k + rows, items * p + columns
    values = matrix.take(rows * p + columns)
    starts = torch.searchsorted(bags, torch.arange(matrix.numel() // k, device=matrix.device))

    def times(dense: Tensor) -> Tensor:
        stacked = dense.flatten(0, -2)
        sums = embedding_bag(rows, stacked, starts, mode="sum", per_sample_weights=values)
        return sums.reshape(*batch, p, -1)

    return times
