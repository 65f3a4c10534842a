"""Solve with a positive definite operator, and take functions of it, from products alone.

Vectors are tensors ``(rows, layers, columns)``, with one problem in each layer.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]
Vectors = TypeVar("Vectors", Tensor, np.ndarray)


def on_columns(apply: Callable[[np.ndarray], np.ndarray]) -> Operator:
    """Return a product with the columns of an array as an operator, with a column in each layer."""
    return lambda vectors: as_layers(apply(vectors[..., 0].numpy()))


def as_layers(columns: np.ndarray) -> Tensor:
    """Return a view of an array that has a column in each layer."""
    return torch.from_numpy(columns)[..., None]


def dot(left: Tensor, right: Tensor) -> Tensor:
    """Return the inner product of each layer, shaped to multiply it."""
    return (left * right).sum((0, 2), keepdim=True)


def conjugate_gradients(
    apply: Operator, right: Tensor, start: Tensor | None, inverse: Tensor, goal: float, most: int
) -> tuple[Tensor, bool]:
    """Return the solution, and whether its residual's squared length fell to ``goal``.

    ``inverse`` is that of the operator's diagonal, and is the metric of that length.
    """
    solution = torch.zeros_like(right) if start is None else start.clone()
    residual = right.clone() if start is None else right - apply(solution)
    direction = residual * inverse
    size, tiny = dot(residual, direction), torch.finfo(right.dtype).tiny
    for _ in range(most):
        if not goal < (largest := float(size.amax())) < np.inf:  # Solved, or broken down.
            return solution, largest <= goal
        image = apply(direction)
        step = size / dot(direction, image).clamp(min=tiny)
        solution.addcmul_(direction, step)
        residual.addcmul_(image, -step)
        scaled, old = residual * inverse, size
        size = dot(residual, scaled)
        direction = scaled.addcmul_(direction, size / old.clamp(min=tiny))
    return solution, float(size.amax()) <= goal


def log_quadrature(apply: Operator, probes: Tensor, steps: int) -> Tensor:
    """Return ``probe' log(operator) probe`` for each layer, by Lanczos's method.

    For probes of random signs, its mean is the log-determinant.
    """
    length = dot(probes, probes)
    vector, before, beta = probes / length.sqrt(), torch.zeros_like(probes), length * 0
    alphas, betas = [], []
    for _ in range(steps):
        image = apply(vector) - beta * before
        alphas.append(alpha := dot(vector, image))
        image -= alpha * vector
        betas.append(beta := dot(image, image).sqrt())
        before, vector = vector, image / beta.clamp(min=1e-20)
    on, off = (
        torch.stack(values, -1).reshape(-1, steps).cpu().double() for values in (alphas, betas)
    )
    nodes, vectors = torch.linalg.eigh(on.diag_embed() + off[:, :-1].diag_embed(-1))
    return length.flatten().cpu() * (vectors[:, 0].square() * nodes.clamp(min=1e-20).log()).sum(-1)


def chebyshev(apply: Callable[[Vectors], Vectors], terms: np.ndarray, vectors: Vectors) -> Vectors:
    """Multiply by a Chebyshev series of an operator whose eigenvalues lie within -1 and 1."""
    before, last = vectors, apply(vectors)
    total = float(terms[0]) * before + float(terms[1]) * last
    for term in terms[2:].tolist():
        ahead = apply(last)
        ahead *= 2
        ahead -= before
        before, last = last, ahead
        total += term * last
    return total
