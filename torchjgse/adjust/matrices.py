"""A network's sparse matrices on a device, for products with series that hold one node a row."""

import warnings
from functools import cached_property

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.linalg import krylov, spectra

_MOST_DENSE = 500
"""With up to this many rows, a dense product is quicker however sparse the matrix."""

_ROOT_DEGREE = 24
"""Of the polynomial that stands in for a square root: 2% off at 1/400 of the largest eigenvalue."""


class Matrix:
    """Multiplies the first dimension of a tensor."""

    def __init__(self, matrix: scipy.sparse.sparray, like: Tensor) -> None:
        self.host, self.like = scipy.sparse.csr_array(matrix), like
        self.dense = min(matrix.shape) <= _MOST_DENSE

    def times(self, values: Tensor) -> Tensor:
        """Return ``matrix @ values``."""
        return _product(self._forward, values)

    def transposed_times(self, values: Tensor) -> Tensor:
        """Return ``matrix.T @ values``."""
        return _product(self._backward, values)

    def root_times(self, noise: Tensor) -> Tensor:
        """Give white noise this positive definite matrix for its covariance."""
        if self.dense:
            factor = torch.from_numpy(np.linalg.cholesky(self.host.toarray()))
            return _product(factor.to(self.like), noise)
        # Chebyshev's series for the root at unit diagonal, which takes sparse products alone.
        root, scaled = np.sqrt(self.host.diagonal()), spectra.unit_diagonal(self.host)
        half = abs(scaled).sum(1).max() / 2
        series = np.polynomial.chebyshev.chebinterpolate(
            lambda x: np.sqrt(half * (x + 1)), _ROOT_DEGREE
        )
        shifted = Matrix(scaled / half - scipy.sparse.eye_array(len(root)), self.like)
        total = krylov.chebyshev(shifted.times, series, noise)
        return Matrix(scipy.sparse.diags_array(root), self.like).times(total)

    @cached_property
    def _forward(self) -> Tensor:
        return self._send(self.host)

    @cached_property
    def _backward(self) -> Tensor:
        return self._forward.T if self.dense else self._send(self.host.T.tocsr())

    def _send(self, matrix: scipy.sparse.csr_array) -> Tensor:
        if self.dense:
            return torch.from_numpy(matrix.toarray()).to(self.like)
        matrix = matrix.sorted_indices()
        starts, columns, data = map(torch.tensor, (matrix.indptr, matrix.indices, matrix.data))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            sent = torch.sparse_csr_tensor(
                starts, columns, data, matrix.shape, check_invariants=False
            )
        return sent.to(self.like.device, self.like.dtype)


def _product(matrix: Tensor, values: Tensor) -> Tensor:
    return (matrix @ values.flatten(1)).unflatten(1, values.shape[1:])
