"""Quadratics with a Kronecker Hessian, ``<gradient, D> + <D, left D right> / 2``, in a box.

The B step and the Newton step of the graphical lasso both have this form, so that one iteration
costs two matrix products, for a flat batch. Nothing here reads from the device.
"""

import torch
from torch import Tensor

from torchjgse.solvers.likelihood import diagonal, outer


def minimize_in_box(
    start: Tensor,
    gradient: Tensor,
    hessian: tuple[Tensor, Tensor],
    bounds: tuple[Tensor, Tensor],
    steps: int,
    dtype: torch.dtype,
) -> Tensor:
    """Take projected conjugate-gradient steps from ``start``, and never end higher than it.

    Only the move is held in ``dtype``. The point and its gradient keep their full precision, so
    that repeated calls refine one another's rounding.
    """
    rows, columns = (diagonal(matrix).rsqrt() for matrix in hessian)
    unit = outer(rows, columns)
    left = (hessian[0] * outer(rows, rows)).to(dtype)
    right = (hessian[1] * outer(columns, columns)).to(dtype)
    low, high = (((bound - start) / unit).to(dtype) for bound in bounds)
    first = (gradient * unit).to(dtype)
    move = _conjugate_gradients(first.clone(), left, right, low, high, steps).clamp_(low, high)
    slope, curvature = _dot(first, move), _dot(move, left.bmm(move).bmm(right))
    share = _best_share(slope, curvature).masked_fill(slope + curvature / 2 < 0, 1)
    move = (move * share).nan_to_num_(0, 0, 0)
    point = start + move * unit
    return bounds[0].where(move <= low, bounds[1].where(move >= high, point))


def _conjugate_gradients(
    gradient: Tensor, left: Tensor, right: Tensor, low: Tensor, high: Tensor, steps: int
) -> Tensor:
    """Polak and Ribiere's method on the projected gradient, with an exact search on each line."""
    total, direction, old_descent = (torch.zeros_like(gradient) for _ in range(3))
    length, old_size = (torch.ones_like(gradient[..., :1, :1]) for _ in range(2))
    for step in range(steps):
        down, up = (low - total).div_(length), (high - total).div_(length)
        descent = gradient.neg().clamp_(down, up)
        size = _dot(descent, descent)
        memory = ((size - _dot(descent, old_descent)) / old_size).nan_to_num(0, 0, 0).clamp(min=0)
        direction = torch.addcmul(descent, direction, memory).clamp_(down, up)
        bent = left.bmm(direction).bmm(right)
        best = _best_share(_dot(gradient, direction), _dot(direction, bent))
        # Early on, many entries meet their bounds and must stop there. Later, a full step keeps
        # the directions conjugate, and the few entries that overshoot are pulled back.
        taken = best.minimum(length if step < steps // 3 else 3 * length)
        total.addcmul_(direction, taken)
        gradient.addcmul_(bent, taken)
        length = best.clamp(0.3 * length, 3 * length).clamp(1e-8, 1e8)
        old_descent, old_size = descent, size
    return total


def _best_share(slope: Tensor, curvature: Tensor) -> Tensor:
    return (-slope / curvature).nan_to_num_(0, 0, 0).relu_()


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((1, 2), keepdim=True)
