"""Sparse matrices as lists of entries, and their products with dense tables on any device."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

_GATHERED = 2**21
"""The most values that are gathered at once: about what a processor's last cache holds."""


_BATCH_PRODUCTS = 2**22
"""Bounds the memory of one batch of small regressions."""


_SMALL_BATCH = 2**17
"""With so few products, padding costs less than a further batch would."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the entries of a sparse matrix are, row after row, on a device."""

    rows: Tensor
    columns: Tensor
    starts: Tensor

    @classmethod
    def of(cls, matrix: csr_array, device: torch.device) -> Self:
        """Take the places of the stored entries, in the order of ``matrix.data``."""
        places = (row_of_each(matrix), matrix.indices, matrix.indptr[:-1])
        return cls(*(torch.from_numpy(array.astype(np.int64)).to(device) for array in places))

    def times(self, values: Tensor, table: Tensor) -> Tensor:
        """Return the product of the matrix that has these ``values`` with a dense ``table``."""
        return torch.nn.functional.embedding_bag(
            self.columns, table, self.starts, mode="sum", per_sample_weights=values.to(table.dtype)
        )

    def sample(self, left: Tensor, right: Tensor) -> Tensor:
        """Return the entries of ``left @ right.T`` that lie in the pattern.

        They are the gradient of `times` in its values, for which torch has one fused kernel.
        """
        return torch.ops.aten._embedding_bag_per_sample_weights_backward(
            left.contiguous(), right, self.columns, self.starts, self.rows, 0
        )


def times(matrix: csr_array, table: Tensor) -> Tensor:
    """Return ``matrix @ table``, on the table's device."""
    values = torch.from_numpy(matrix.data).to(table.device)
    return Pattern.of(matrix, table.device).times(values, table)


def gram(table: Tensor, lists: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    """Return the products among each list of rows. Padding, -1, gives the identity."""
    size = max(1, _GATHERED // (lists.shape[1] * table.shape[1]))
    slabs = (
        table.index_select(0, own.flatten()).unflatten(0, own.shape)
        for own in lists.clamp(min=0).split(size)
    )
    products, real = torch.cat([slab @ slab.mT for slab in slabs]).to(dtype), lists >= 0
    return products * (real[:, :, None] & real[:, None, :]) + torch.diag_embed(~real)


def batches(
    matrix: csr_array, most: int = _BATCH_PRODUCTS
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows of similar length, with the places of their entries in ``matrix.data``.

    The places are padded with -1. The squares of a batch's lengths sum to about ``most`` at most.
    """
    counts = np.diff(matrix.indptr)
    order = np.argsort(-counts, kind="stable")
    falling, first = -counts[order], 0
    while first < len(order):
        width = max(-falling[first], 1)
        similar = int(np.searchsorted(falling, 2 - 0.75 * width, side="right"))
        if (len(order) - first) * width**2 <= _SMALL_BATCH:
            similar = len(order)
        rows = order[first : min(similar, first + max(1, most // (width + 1) ** 2))]
        slots = np.arange(width)
        yield rows, np.where(slots < counts[rows, None], matrix.indptr[rows, None] + slots, -1)
        first += len(rows)


def padded(values: np.ndarray, places: np.ndarray, padding: float, device: torch.device) -> Tensor:
    """Return ``values[places]`` on the device."""
    taken = np.full(places.shape, padding, np.int64 if values.dtype.kind == "i" else values.dtype)
    taken[places >= 0] = values[places[places >= 0]]
    return torch.from_numpy(taken).to(device)


def row_of_each(matrix: csr_array) -> np.ndarray:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))


def kept(matrix: csr_array, keep: np.ndarray) -> csr_array:
    """Return the stored entries where ``keep`` is true."""
    starts = np.concatenate([[0], np.cumsum(keep)])[matrix.indptr]
    return csr_array((matrix.data[keep], matrix.indices[keep], starts), matrix.shape)


def with_values(matrix: csr_array, values: np.ndarray) -> csr_array:
    """Return a matrix with the same stored entries, and other values in them."""
    return csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def is_strongest(matrix: csr_array, count: int | np.ndarray) -> np.ndarray:
    """Return for each stored entry whether it is among the ``count`` largest of its row."""
    counts = np.broadcast_to(count, matrix.shape[0])
    rows, strongest = row_of_each(matrix), np.ones(matrix.nnz, dtype=bool)
    long = np.flatnonzero((np.diff(matrix.indptr) > counts)[rows])
    # One sort of numbers is many times quicker than a sort by two keys.
    order = long[np.argsort((rows[long] << 32) - _ascending(matrix.data[long]))]
    strongest[order] = long - matrix.indptr[rows[long]] < counts[rows[long]]
    return strongest


def _ascending(values: np.ndarray) -> np.ndarray:
    """Return 32-bit integers that are in the order of these numbers, as far as float32 tells."""
    bits = values.astype(np.float32).view(np.int32)
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def strongest(matrix: csr_array, count: int) -> csr_array:
    """Keep the ``count`` largest entries of each row."""
    return kept(matrix, is_strongest(matrix, count))


def at(matrix: csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return these entries, in the shape of ``rows`` and ``columns``."""
    if not rows.size:
        return np.zeros(rows.shape, matrix.dtype)
    matrix.sum_duplicates()  # Sorted rows are searched by bisection.
    return matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)


def mirror_of(matrix: csr_array) -> np.ndarray:
    """Return where each stored entry's transpose is, in a sorted and symmetric pattern."""
    return np.argsort(matrix.indices, kind="stable")
