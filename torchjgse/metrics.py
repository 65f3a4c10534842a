"""How close an estimated network is to a known one. Matrices may be dense, sparse or tensors."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from sklearn.metrics import adjusted_rand_score, rand_score

from torchjgse.data.series import as_sparse

__all__ = [
    "EdgeRecovery",
    "RandIndex",
    "edge_recovery",
    "model_error",
    "precision_error",
    "rand_index",
]


class EdgeRecovery(NamedTuple):
    """Shares of node pairs: the paper's TPR and FPR, the precision, and F1."""

    tpr: float
    fpr: float
    precision: float
    f1: float


class RandIndex(NamedTuple):
    """The Rand index, and the adjusted one, which is near 0 for a clustering that knows nothing."""

    plain: float
    adjusted: float


def edge_recovery(estimate: Any, truth: Any, *, directed: bool = False) -> EdgeRecovery:
    """Compare the off-diagonal patterns of two p-by-p matrices. NaN is not an edge.

    A share with nothing to count is 1, or 0 for the false positive rate.

    Examples
    --------
    >>> from torchjgse import metrics, simulate
    >>> truth = simulate(10, 50).jag
    >>> metrics.edge_recovery(truth, truth).f1
    1.0
    """
    found, real = (_pattern(matrix, directed) for matrix in _same_shape(estimate, truth))
    hits, p = found.multiply(real).nnz, found.shape[0]
    absent = p * (p - 1) - real.nnz
    return EdgeRecovery(
        tpr=hits / real.nnz if real.nnz else 1.0,
        fpr=(found.nnz - hits) / absent if absent else 0.0,
        precision=hits / found.nnz if found.nnz else 1.0,
        f1=2 * hits / (found.nnz + real.nnz) if found.nnz + real.nnz else 1.0,
    )


def model_error(estimate: Any, truth: Any, xx: Any) -> float:
    """Return ``tr((estimate - truth)' xx (estimate - truth))`` for two values of B.

    The paper's ``xx`` is ``X' X``, which is ``n`` times `Moments.xx`.
    """
    estimate, truth = _same_shape(estimate, truth)
    difference = (estimate - truth).toarray()
    return float(np.sum(difference * (as_sparse(xx).toarray() @ difference)))


def precision_error(estimate: Any, truth: Any) -> float:
    """Return the squared Frobenius distance between two values of Omega."""
    estimate, truth = _same_shape(estimate, truth)
    return float((estimate - truth).power(2).sum())


def rand_index(labels: Any, truth: Any) -> RandIndex:
    """Compare two clusterings of the nodes.

    Examples
    --------
    >>> from torchjgse import metrics
    >>> metrics.rand_index([0, 0, 1, 1], [1, 1, 0, 0]).adjusted
    1.0
    """
    return RandIndex(float(rand_score(truth, labels)), float(adjusted_rand_score(truth, labels)))


def _same_shape(estimate: Any, truth: Any) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    estimate, truth = as_sparse(estimate), as_sparse(truth)
    if estimate.shape != truth.shape:
        raise ValueError(f"estimate has shape {estimate.shape}, but truth has {truth.shape}.")
    return estimate, truth


def _pattern(matrix: scipy.sparse.csr_array, directed: bool) -> scipy.sparse.csr_array:
    edges = abs(matrix) > 0
    edges = scipy.sparse.csr_array(scipy.sparse.triu(edges, 1) + scipy.sparse.tril(edges, -1))
    return edges if directed else edges + edges.T
