"""A large connected network as a torch module, whose parameters are its edges."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor, nn

from torchjgse.data.layout import Layout
from torchjgse.linalg import inverses, spectra
from torchjgse.model.base import GraphVAR, check_width
from torchjgse.solvers.likelihood import gaussian_loss
from torchjgse.solvers.precision_guard import without_autocast

_PROBES = 128


class SparseGraphVAR(GraphVAR):
    """`JointGraphVAR`'s model on a fixed set of edges, with no p-by-p matrix.

    Any gradient optimizer can train the edges' weights. `FLOG` and `GIST`, which choose among all
    node pairs, cannot. Nothing keeps Omega definite, so take small steps.

    Parameters
    ----------
    B, Omega : SciPy sparse arrays, shapes (lags * p, p) and (p, p)
    intercept : ndarray, shape (p,)

    Attributes
    ----------
    transitions, dependences : Parameter
        The entries of B at ``transition_index``, and those of Omega's upper triangle, diagonal
        included, at ``dependence_index``. An index is ``(2, entries)``, rows above columns.
    intercept : Parameter, shape (p,)
    B, Omega : Tensor
        Sparse, and built from those.
    """

    transition_index: Tensor
    dependence_index: Tensor

    def __init__(self, B: csr_array, Omega: csr_array, intercept: np.ndarray) -> None:
        super().__init__()
        self.p, self.lags = Layout.of(B)
        drives, links = scipy.sparse.coo_array(B), scipy.sparse.triu(Omega, format="coo")
        self.transitions = nn.Parameter(torch.tensor(drives.data))
        self.dependences = nn.Parameter(torch.tensor(links.data))
        self.intercept = nn.Parameter(torch.tensor(intercept))
        for name, part in (("transition_index", drives), ("dependence_index", links)):
            self.register_buffer(name, torch.from_numpy(np.stack(part.coords)).long())

    @property
    def B(self) -> Tensor:
        return self._sparse(self.transition_index, self.transitions, self.lags)

    @property
    def Omega(self) -> Tensor:
        rows, columns = self.dependence_index
        return self._symmetric(rows, columns, self.dependences / (1 + (rows == columns)))

    def forward(self, x: Tensor) -> Tensor:
        """Return the mean of the next step: ``(..., lags * p)`` to ``(..., p)``."""
        check_width("x", x, self.lags * self.p)
        sources, targets = self.transition_index
        pushes = x.index_select(-1, sources) * self.transitions
        return (
            pushes.new_zeros(*x.shape[:-1], self.p).index_add(-1, targets, pushes) + self.intercept
        )

    def loss(self, x: Tensor, y: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return `JointGraphVAR.loss`, which is ``+inf`` where Omega is not positive definite.

        The log-determinant is computed on the host. Above 5,000 nodes it and its gradient are
        estimated, with a fixed seed.
        """
        check_width("y", y, self.p)
        if mask is not None:
            raise ValueError(
                "A SparseGraphVAR cannot mask targets; leave out the rows that have gaps, or take "
                "a dense module with to_module(tiled=False)."
            )
        if x.shape[:-1] != y.shape[:-1]:
            raise ValueError(
                f"x and y must have the same rows, got {tuple(x.shape)} and {tuple(y.shape)}."
            )
        rows, columns = self.dependence_index
        with without_autocast(rows.device):
            residual = y.to(self.intercept.dtype) - self(x.to(self.intercept.dtype))
            products = residual.index_select(-1, rows) * residual.index_select(-1, columns)
            squares = products @ (self.dependences * (1 + (rows != columns)))
            return gaussian_loss(squares.mean(), _LogDeterminant.apply(self.dependences, self))

    def jag(self, phi: float = 1.0) -> Tensor:
        """Return the joint association graph as a sparse tensor."""
        rows, columns = torch.cat([self.transition_index, self.dependence_index], 1)
        rows = Layout(self.p, self.lags).source(rows)
        squares = torch.cat([self.transitions.square(), 2 * (phi * self.dependences).square()])
        linked = (rows != columns) & (squares > 0)
        summed = self._symmetric(rows[linked], columns[linked], squares[linked])
        return self._sparse(summed.indices(), summed.values().sqrt(), 1)

    def spectral_radius(self) -> Tensor:
        """Return the value of `JointGraphVAR.spectral_radius`, estimated and with no gradient."""
        return self.intercept.new_tensor(spectra.spectral_radius(self.matrices()[0]))

    def matrices(self) -> tuple[csr_array, csr_array]:
        """Return copies of B and Omega on the host, in float64."""
        B, upper = (
            csr_array((values.detach().cpu().double().numpy(), tuple(index.cpu().numpy())), shape)
            for values, index, shape in (
                (self.transitions, self.transition_index, (self.lags * self.p, self.p)),
                (self.dependences, self.dependence_index, (self.p, self.p)),
            )
        )
        return B, csr_array(upper + scipy.sparse.triu(upper, 1).T)

    def extra_repr(self) -> str:
        edges = f"transitions={len(self.transitions)}, dependences={len(self.dependences) - self.p}"
        return f"p={self.p}, lags={self.lags}, {edges}"

    def _symmetric(self, rows: Tensor, columns: Tensor, values: Tensor) -> Tensor:
        index = torch.stack([rows, columns])
        return self._sparse(torch.cat([index, index.flip(0)], 1), values.tile(2), 1)

    def _sparse(self, index: Tensor, values: Tensor, lags: int) -> Tensor:
        size = (lags * self.p, self.p)
        return torch.sparse_coo_tensor(index, values, size, check_invariants=False).coalesce()


class _LogDeterminant(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, model: SparseGraphVAR) -> Tensor:
        context.Omega, context.index = model.matrices()[1], model.dependence_index.cpu().numpy()
        context.value = spectra.log_determinant(context.Omega)
        return values.new_tensor(context.value)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None]:
        rows, columns = context.index
        if not np.isfinite(context.value):
            return upstream.new_zeros(len(rows)), None
        gradient = _inverse_at(context.Omega, rows, columns) * (1 + (rows != columns))
        return upstream * torch.from_numpy(gradient).to(upstream), None


def _inverse_at(Omega: csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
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
