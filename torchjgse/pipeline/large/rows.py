"""The data as the large path holds them, and their products with sparse matrices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.layout import Layout
from torchjgse.data.panel import Panel, unit_rows
from torchjgse.solvers.likelihood import diagonal

GATHERED = 2**18
"""The most values that are gathered at once: about what a core's cache holds."""

_BATCH_PRODUCTS = 2**22


@dataclass(frozen=True, eq=False)
class Rows:
    """Each predictor and each response as a centred row of unit length, in float32.

    Attributes
    ----------
    past, present : Tensor, shapes (lags * p, rows) and (p, rows)
    n : int
        The number of independent lagged pairs that the rows are worth.
    mean_x, mean_y, deviation_x, deviation_y : ndarray
        What takes them back to the scale of the panel.
    """

    past: Tensor
    present: Tensor
    n: int
    mean_x: np.ndarray
    mean_y: np.ndarray
    deviation_x: np.ndarray
    deviation_y: np.ndarray

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """Read all the lagged pairs."""
        past, present = panel.past().flatten(0, 1).float(), panel.present().float()
        return cls(past, present, panel.n, *_marginals(panel, present.shape[1], 0, None))

    @classmethod
    def between(cls, panel: Panel, first: int, last: int) -> Self:
        """Read the lagged pairs from ``first`` up to ``last``, even if some node is constant."""

        def stretch(lag: int) -> Tensor:
            layers = panel.at_lag(lag).float().unflatten(-1, (panel.layers, -1))
            start, end = (round(place * layers.shape[-1] / panel.n) for place in (first, last))
            return unit_rows(layers[..., start:end].flatten(-2).contiguous())

        past, present = torch.cat([stretch(lag + 1) for lag in range(panel.lags)]), stretch(0)
        return cls(past, present, last - first, *_marginals(panel, present.shape[1], first, last))

    @property
    def layout(self) -> Layout:
        """What the rows of ``past`` stand for."""
        return Layout(len(self.present), len(self.past) // len(self.present))

    @property
    def device(self) -> torch.device:
        """Where the rows are."""
        return self.present.device

    def responses(self, nodes: np.ndarray) -> Self:
        """Keep these nodes' present, and every node's past."""
        present = self.present[torch.from_numpy(nodes).to(self.device)]
        mean_y, deviation_y = self.mean_y[nodes], self.deviation_y[nodes]
        return replace(self, present=present, mean_y=mean_y, deviation_y=deviation_y)

    def double(self) -> Self:
        """Return the same rows in float64."""
        return replace(self, past=self.past.double(), present=self.present.double())


def _marginals(panel: Panel, length: int, first: int, last: int | None) -> list[np.ndarray]:
    nodes = torch.arange(panel.p, device=panel.device)[:, None]
    slabs = [panel.moments(own, first, last) for own in nodes.split(max(1, GATHERED // length))]
    fields = [(m.mean_x, m.mean_y, _deviations(m.xx), _deviations(m.yy)) for m in slabs]
    return [torch.cat(field).T.flatten().cpu().numpy() for field in zip(*fields, strict=True)]


def _deviations(covariances: Tensor) -> Tensor:
    """A constant's row is all zero, whatever it is scaled by."""
    return diagonal(covariances).sqrt().masked_fill(diagonal(covariances) <= 0, 1)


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
        """Return the entries of ``left @ right.T`` that lie in the pattern, in float64."""
        size = max(1, GATHERED // left.shape[1])
        slabs = zip(self.rows.split(size), self.columns.split(size), strict=True)
        sums = [left.index_select(0, i).mul_(right.index_select(0, j)).sum(1) for i, j in slabs]
        return torch.cat(sums).double()


def times(matrix: csr_array, table: Tensor) -> Tensor:
    """Return ``matrix @ table``, on the table's device."""
    values = torch.from_numpy(matrix.data).to(table.device)
    return Pattern.of(matrix, table.device).times(values, table)


def gram(table: Tensor, lists: Tensor) -> Tensor:
    """Return in float64 the products among each list of rows. Padding, -1, gives the identity."""
    size = max(1, GATHERED // (lists.shape[1] * table.shape[1]))
    slabs = (
        table.index_select(0, own.flatten()).unflatten(0, own.shape)
        for own in lists.clamp(min=0).split(size)
    )
    products, real = torch.cat([slab @ slab.mT for slab in slabs]).double(), lists >= 0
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
        similar = np.searchsorted(falling, 2 - 0.75 * width, side="right")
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
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def kept(matrix: csr_array, keep: np.ndarray) -> csr_array:
    """Return the stored entries where ``keep`` is true."""
    starts = np.concatenate([[0], np.cumsum(keep)])[matrix.indptr]
    return csr_array((matrix.data[keep], matrix.indices[keep], starts), matrix.shape)


def with_values(matrix: csr_array, values: np.ndarray) -> csr_array:
    """Return a matrix with the same stored entries, and other values in them."""
    return csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def is_strongest(matrix: csr_array, count: int) -> np.ndarray:
    """Return for each stored entry whether it is among the ``count`` largest of its row."""
    rows, strongest = row_of_each(matrix), np.ones(matrix.nnz, dtype=bool)
    long = np.flatnonzero(np.diff(matrix.indptr)[rows] > count)
    order = long[np.lexsort((-matrix.data[long], rows[long]))]
    strongest[order] = long - matrix.indptr[rows[long]] < count
    return strongest


def strongest(matrix: csr_array, count: int) -> csr_array:
    """Keep the ``count`` largest entries of each row."""
    return kept(matrix, is_strongest(matrix, count))
