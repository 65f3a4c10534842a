"""Regressions of a few nodes that grow one predictor at a time, on the rows of a panel."""

import torch
from torch import Tensor

from torchjgse.data.panel import unit_rows

_LEAST_NEW = 1e-3
"""A predictor of which the others leave less than this length is only rounding, in float32."""


class Stepwise:
    """Each target's residuals, with an orthonormal basis of the predictors that it has taken.

    ``present`` is ``(targets, rows)``. Each lagged pair has a row in each of ``layers`` stretches.
    """

    def __init__(self, present: Tensor, room: int, layers: int) -> None:
        self.residuals, self.layers = unit_rows(present), layers
        self.basis = present.new_zeros(len(present), room, present.shape[-1])
        self.taken = torch.zeros(len(present), dtype=torch.int64, device=present.device)

    def offer(self, predictors: Tensor, bar: float) -> Tensor:
        """Offer each target one predictor of unit length. Return the squared z of each.

        Those above ``bar`` are taken. The statistic estimates its own variance from the products,
        so that outliers and spells of high volatility do not inflate it.
        """
        basis = self.basis[:, : int(self.taken.max())]
        new = predictors - (predictors[:, None] @ basis.mT @ basis)[:, 0]
        length = new.norm(dim=-1, keepdim=True)
        room = (self.taken < self.basis.shape[1])[:, None]
        new = (new / length).where((length > _LEAST_NEW) & room, 0)
        slope = (new * self.residuals).sum(-1, keepdim=True)
        left = self.residuals - slope * new
        # The old residuals make the test timid at a strong drive, the new bold at an outlier.
        variance = sum(
            (new * rest).unflatten(-1, (self.layers, -1)).sum(-2).square().sum(-1)
            for rest in (self.residuals, left)
        )
        squares = (2 * slope[:, 0].square() / variance).nan_to_num(0, 0)
        takers = (squares > bar).nonzero()[:, 0]
        self.basis[takers, self.taken[takers]] = new[takers]
        self.residuals[takers] = left[takers]
        self.taken[takers] += 1
        return squares
