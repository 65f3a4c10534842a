"""Quadratics with a Kronecker Hessian, ``<gradient, D> + <D, left D right> / 2``.

The B step and the Newton step of the graphical lasso both have this form, so that one iteration
costs two matrix products. Nothing here reads from the device.
"""

import torch
from torch import Tensor

from torchjgse.solvers.likelihood import diagonal, inner, outer
from torchjgse.solvers.penalties import soft_threshold

_HUGE = 1e15
"""Stands for an infinite penalty, whose product with zero would be NaN."""


def minimize_quadratic(
    start: Tensor,
    gradient: Tensor,
    left: Tensor,
    right: Tensor,
    level: Tensor,
    *,
    box: bool,
    steps: int,
    dtype: torch.dtype,
) -> Tensor:
    """Take proximal steps of Barzilai-Borwein length from ``start``, working in ``dtype``.

    The entries are confined to ``[-level, level]`` if ``box``, and else carry the l1 penalty
    ``level``. ``gradient`` is taken at ``start`` in full precision, so that repeated calls refine
    one another's rounding.
    """
    rows, columns = diagonal(left).rsqrt(), diagonal(right).rsqrt()
    unit = outer(rows, columns)
    left, right = (left * outer(rows, rows)).to(dtype), (right * outer(columns, columns)).to(dtype)
    point, gradient = (start / unit).to(dtype), (gradient * unit).to(dtype)
    level = (level / unit if box else level * unit).clamp(max=_HUGE).to(dtype)
    floor = -level
    length = torch.ones_like(point[..., :1, :1])
    value, best = torch.zeros_like(length), torch.zeros_like(length)

    def dot(first: Tensor, second: Tensor) -> Tensor:
        return inner(first, second)[..., None, None]

    for step in range(steps):
        trial = torch.addcmul(point, gradient, length, value=-1)
        trial = trial.clamp_(floor, level) if box else soft_threshold(trial, length * level)
        move = trial - point
        bent = left @ move @ right
        slope, curvature = dot(gradient, move), dot(move, bent)
        if not box:
            slope += dot(level, trial.abs() - point.abs())
        # A whole move may give back up to half of the best gain so far. Beyond that, the
        # quadratic's own minimum along the move is taken, which needs no search.
        whole = value + slope + curvature / 2 <= best / 2
        share = (-slope / curvature).nan_to_num(0).clamp(0, 1).masked_fill(whole, 1)
        point = point.lerp(trial, share)
        gradient.addcmul_(bent, share)
        value += share * (slope + share * curvature / 2)
        best = best.minimum(value)
        guess = dot(move, move) / curvature if step % 2 else curvature / dot(bent, bent)
        length = guess.nan_to_num(1).clamp(1e-6, 1e6)
    return point.to(start.dtype) * unit
