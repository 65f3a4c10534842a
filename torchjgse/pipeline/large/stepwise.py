"""Stepwise least squares for a batch of small regressions."""

from typing import NamedTuple

import torch
from torch import Tensor

_ROUNDING = 1e-5
"""The products come from float32, so a smaller share of a variance is not to be trusted."""

_LENIENCE = 0.6
"""Terms first enter at this share of their bar: some pass it only once others are in."""


class Selection(NamedTuple):
    """For each term, its likelihood-ratio statistic given the others that were chosen.

    The coefficient of a term that was not chosen is zero.
    """

    statistics: Tensor
    coefficients: Tensor


def select(products: Tensor, bars: Tensor, earlier: Tensor, n: int, most: int) -> Selection:
    """Add and drop terms until just those are in whose statistic is above their bar.

    Parameters
    ----------
    products : Tensor, shape (batch, terms + 1, terms + 1)
        Among the terms and, last, the response, all of about unit length. It is overwritten.
    bars, earlier : Tensor, shape (batch, terms)
        The statistic that each term must reach, and whether to start with it.
    n, most : int
        The degrees of freedom, and the most terms to choose.
    """
    chosen = torch.zeros_like(earlier)
    for hurdles, may_drop in (((_LENIENCE * bars).masked_fill(earlier, 1), False), (bars, True)):
        for _ in range(2 * bars.shape[1]):
            excess = _statistics(products, chosen, n) - hurdles
            gains = excess.masked_fill(chosen.sum(1, keepdim=True) >= most, 0)
            gain, term = gains.where(~chosen, -excess if may_drop else 0).max(1, keepdim=True)
            moving = gain > 1e-6
            if not bool(moving.any()):
                break
            _sweep(products, term, moving)
            chosen = chosen.scatter(1, term, chosen.gather(1, term) ^ moving)
    return Selection(_statistics(products, chosen, n), products[:, -1, :-1] * chosen)


def _statistics(swept: Tensor, chosen: Tensor, n: int) -> Tensor:
    pivots, left = swept.diagonal(0, 1, 2)[:, :-1], swept[:, -1, -1:].clamp(min=0) + _ROUNDING
    change = (swept[:, -1, :-1].square() / pivots).where(chosen | (pivots > 10 * _ROUNDING), 0)
    ratio = (left - change).clamp(min=_ROUNDING) / left
    return (n - chosen.sum(1, keepdim=True) - (~chosen).long()).clamp(min=0) * ratio.log().abs()


def _sweep(swept: Tensor, term: Tensor, moving: Tensor) -> None:
    """Put a term into each regression, or take it out: Goodnight's reversible sweep, in place."""
    row = swept.gather(1, term[:, :, None].expand(-1, 1, swept.shape[2]))[:, 0]
    pivot = row.gather(1, term)
    side = pivot.sign() * moving
    row = row.scatter_add(1, term, -side)
    swept.addcmul_(row[:, :, None], (row / pivot).where(moving, 0)[:, None, :], value=-1)
    swept.flatten(1).scatter_add_(1, term * (swept.shape[2] + 1), -2 * side)
