"""Products, determinants and definiteness of matrices that are given by their entries.

An index is ``(2, entries)``, rows above columns. That of a symmetric matrix lists its upper
triangle, diagonal included.
"""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor
from torch.nn.functional import embedding_bag

from torchjgse.linalg import inverses, krylov, spectra

_PROBES = 128

_SOLVED = 1e-8
"""The squared residual at which a solve counts. A fixed probe has less than that along a given
direction about once in ten thousand times."""

_MOST_STEPS = 5_000
"""Enough at a condition number of a million, beyond which float32 cannot hold Omega."""


def product(by_node: Tensor, index: Tensor, values: Tensor, p: int) -> Tensor:
    """Return ``matrix.T @ by_node`` for a matrix of ``p`` columns, in no more memory than that."""
    columns, order = index[1].sort(stable=True)
    starts = torch.searchsorted(columns, torch.arange(p, device=columns.device))
    weights = values.index_select(0, order).to(by_node.dtype)
    return embedding_bag(index[0, order], by_node, starts, mode="sum", per_sample_weights=weights)


def mirrored(index: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """Return both triangles of a symmetric matrix, with half of the diagonal in each."""
    return torch.cat([index, index.flip(0)], 1), (values / (1 + (index[0] == index[1]))).tile(2)


def diagonal_of(index: Tensor, values: Tensor, p: int) -> Tensor:
    """Return the diagonal."""
    return values.new_zeros(p).index_add(0, index[0], values * (index[0] == index[1]))


def on_host(index: Tensor, values: Tensor, shape: tuple[int, int]) -> csr_array:
    """Return a copy of a matrix, in float64."""
    return csr_array((values.detach().cpu().double().numpy(), tuple(index.cpu().numpy())), shape)


def symmetric_on_host(index: Tensor, values: Tensor, p: int) -> csr_array:
    """Return a copy of a symmetric matrix, in float64."""
    upper = on_host(index, values, (p, p))
    return csr_array(upper + scipy.sparse.triu(upper, 1).T)


@torch.no_grad()
def is_definite(index: Tensor, p: int, values: Tensor) -> Tensor:
    """Return whether a symmetric matrix is positive definite, at the cost of its entries.

    It is if its diagonal dominates. Failing that, conjugate gradients tell: they break down at the
    first direction of negative curvature, which they must meet before they can solve a system.
    """
    index, values = index.to(values.device), values.double()
    unit = diagonal_of(index, values, p).rsqrt()
    (rows, columns), scaled = mirrored(index, values * unit[index[0]] * unit[index[1]])
    sums = torch.zeros_like(unit).index_add_(0, rows, scaled.abs())
    if bool((dominant := (sums < 2).all()) | ~sums.isfinite().all()):
        return dominant

    def apply(vector: Tensor) -> Tensor:
        terms = scaled * vector.flatten().index_select(0, columns)
        return torch.zeros_like(unit).index_add_(0, rows, terms).view_as(vector)

    probe = torch.arange(1, p + 1, device=unit.device).double().square().sin()[:, None, None]
    solved = krylov.conjugate_gradients(apply, probe, None, unit.new_ones(()), _SOLVED, _MOST_STEPS)
    return torch.full_like(dominant, solved[1])


@torch.library.custom_op("torchjgse::log_determinant", mutates_args=())
def log_determinant(index: Tensor, values: Tensor, p: int) -> Tensor:
    """Return `spectra.log_determinant`. As an operator, it can be part of a compiled graph."""
    return values.new_tensor(spectra.log_determinant(symmetric_on_host(index, values, p)))


@torch.library.custom_op("torchjgse::log_determinant_gradient", mutates_args=())
def _gradient(index: Tensor, values: Tensor, p: int, logdet: Tensor) -> Tensor:
    if not bool(logdet.isfinite()):
        return torch.zeros_like(values)
    rows, columns = index.cpu().numpy()
    inverse = inverse_at(symmetric_on_host(index, values, p), rows, columns)
    return torch.from_numpy(inverse * (1 + (rows != columns))).to(values)


def _keep(ctx: Any, inputs: tuple[Tensor, Tensor, int], output: Tensor) -> None:
    ctx.save_for_backward(*inputs[:2], output)
    ctx.p = inputs[2]


def _backward(context: Any, upstream: Tensor) -> tuple[None, Tensor, None]:
    index, values, logdet = context.saved_tensors
    return None, upstream * _gradient(index, values, context.p, logdet), None


log_determinant.register_fake(lambda index, values, p: values.new_empty(()))
log_determinant.register_autograd(_backward, setup_context=_keep)
_gradient.register_fake(lambda index, values, p, logdet: torch.empty_like(values))


def inverse_at(Omega: csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return entries of the inverse: column by column, or from random signs if there are many."""
    p, scaled, entries = Omega.shape[0], spectra.unit_diagonal(Omega), np.zeros(len(rows))
    if p <= spectra.MOST_EXACT:
        for nodes in inverses.in_turns(np.arange(p)):
            own = (columns >= nodes[0]) & (columns <= nodes[-1])
            solved = inverses.solve(scaled, inverses.unit_vectors(p, nodes))
            entries[own] = solved[rows[own], columns[own] - nodes[0]]
    else:
        # The first two terms of the inverse's series are known, and the rest is left to chance.
        entries += 2 * (rows == columns) - scaled[rows, columns]
        for signs in inverses.signs(p, _PROBES):
            probes = np.ascontiguousarray(signs.T)
            rest = inverses.solve(scaled, probes, tol=1e-3) - 2 * probes + scaled @ probes
            for down, across in ((rows, columns), (columns, rows)):
                entries += np.einsum("ij,ij->i", rest[down], probes[across]) / (2 * _PROBES)
    root = np.sqrt(Omega.diagonal())
    return entries / (root[rows] * root[columns])
