"""A few rows of data that have the same moments as a short, wide sample."""

import torch
from torch import Tensor

from torchjgse.data.moments import Moments

_ROUNDING = 1e-12
"""A variance that is explained up to this share counts as explained."""


def equivalent_rows(moments: Moments, count: int) -> tuple[Tensor, Tensor] | None:
    """Return ``count`` rows X and Y whose ``X'X``, ``X'Y`` and ``Y'Y`` are the moments.

    They are the pivoted Cholesky factor of the joint covariance, whose rank is at most the number
    of pairs. If the moments need more rows, return None.
    """
    xx, xy, yy = moments.xx, moments.xy, moments.yy
    joint = torch.cat([torch.cat([xx, xy], -1), torch.cat([xy.mT, yy], -1)], -2)
    variances = joint.diagonal(0, -2, -1)[..., None, :]
    rows = joint.new_zeros(*joint.shape[:-2], count, joint.shape[-1])
    unexplained = torch.ones_like(variances)
    for number in range(count):
        share, pivot = unexplained.max(-1, keepdim=True)
        done = rows[..., :number, :]
        row = joint.take_along_dim(pivot, -2) - done.take_along_dim(pivot, -1).mT @ done
        row = (row * row.take_along_dim(pivot, -1).rsqrt()).where(share > _ROUNDING, 0)
        rows[..., number : number + 1, :] = row
        unexplained = unexplained - row.square() / variances
    if not bool((unexplained.abs() <= _ROUNDING).all()):
        return None
    return rows[..., : xx.shape[-1]], rows[..., xx.shape[-1] :]
