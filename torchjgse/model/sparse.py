"""A large connected network as a torch module, whose parameters are its edges."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor, nn

from torchjgse.data.layout import Layout
from torchjgse.linalg import inverses, spectra
from torchjgse.model import edges
from torchjgse.model.base import GraphVAR, check_pairs, check_width
from torchjgse.model.definite import revised_when_compiled
from torchjgse.model.noise import pseudo_losses
from torchjgse.model.observer import note_loss, note_predictors
from torchjgse.solvers.likelihood import gaussian_loss
from torchjgse.solvers.precision_guard import without_autocast


class SparseGraphVAR(GraphVAR):
    """`JointGraphVAR`'s model on a fixed set of edges, with no p-by-p matrix.

    Train it on `pseudo_loss`, which costs in proportion to the edges. Omega stays positive definite
    under any optimizer, and `FLOG` and `GIST` also set edges to zero.

    Parameters
    ----------
    B, Omega : SciPy sparse arrays, shapes (lags * p, p) and (p, p)
    intercept : ndarray, shape (p,)

    Attributes
    ----------
    B, Omega, intercept : Tensor
        In the units of the series, and built from the parameters. The matrices are sparse.
    scale : Tensor, shape (p,)
        Each node's deviation given the others, under the first Omega. The parameters are those of
        ``series / scale``, so that steps and penalties do not depend on the units.
    transitions, dependences, offsets : Parameter
        The entries of B at ``transition_index``; those of Omega's upper triangle, diagonal
        included, at ``dependence_index``; and the intercept. An index is ``(2, entries)``, rows
        above columns.

    Examples
    --------
    >>> import numpy as np, torch
    >>> from scipy.sparse import eye_array
    >>> from torchjgse import SparseGraphVAR
    >>> model = SparseGraphVAR(eye_array(3) / 2, eye_array(3), np.zeros(3))
    >>> model.pseudo_loss(torch.ones(1, 3), torch.ones(1, 3)).item()
    0.375
    """

    transition_index: Tensor
    dependence_index: Tensor
    scale: Tensor

    _precision_name = "dependences"

    def __init__(self, B: csr_array, Omega: csr_array, intercept: np.ndarray) -> None:
        super().__init__()
        self.p, self.lags = Layout.of(B)
        if not (Omega.diagonal() > 0).all():
            raise ValueError("Omega must be positive definite, but its diagonal is not positive.")
        drives, links = scipy.sparse.coo_array(B), scipy.sparse.triu(Omega, format="coo")
        for name, part in (("transition_index", drives), ("dependence_index", links)):
            self.register_buffer(name, torch.from_numpy(np.stack(part.coords)).long())
        self.register_buffer("scale", torch.tensor(Omega.diagonal() ** -0.5))
        self.transitions = nn.Parameter(torch.tensor(drives.data) / self._transition_units())
        self.dependences = nn.Parameter(torch.tensor(links.data) / self._dependence_units())
        self.offsets = nn.Parameter(torch.tensor(intercept) / self.scale)

    @property
    def B(self) -> Tensor:
        return self._sparse(self.transition_index, self._transition_entries(), self.lags)

    @property
    def Omega(self) -> Tensor:
        return self._sparse(*edges.mirrored(self.dependence_index, self._dependence_entries()))

    @property
    def intercept(self) -> Tensor:
        return self.offsets * self.scale

    def forward(self, x: Tensor) -> Tensor:
        """Return the mean of the next step: ``(..., lags * p)`` to ``(..., p)``."""
        return self._means(x).T.reshape(*x.shape[:-1], self.p)

    def loss(self, x: Tensor, y: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return `JointGraphVAR.loss`, which is ``+inf`` where Omega is not positive definite.

        The log-determinant is computed on the host. Above 5,000 nodes it and its gradient are
        estimated, with a fixed seed.
        """
        if mask is not None:
            raise ValueError(
                "A SparseGraphVAR cannot mask targets; leave out the rows that have gaps, or take "
                "a dense module with to_module(tiled=False)."
            )
        with without_autocast(self.scale.device):
            loss = self._row_losses(self._residuals(x, y).T).mean()
        return note_loss(self.transitions, y, loss)

    def pseudo_loss(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the loss per row of each residual given its neighbours', summed over the nodes.

        That is ``sum_j ((r Omega)_j^2 / omega_jj - log omega_jj) / 2``. It needs no determinant.
        On many rows it is least at the same B and Omega as `loss`, and without links it is `loss`.

        References
        ----------
        Besag (1975). Statistical analysis of non-lattice data. The Statistician 24(3).
        """
        index, entries = self.dependence_index, self._dependence_entries()
        with without_autocast(index.device):
            weighted = edges.product(self._residuals(x, y), *edges.mirrored(index, entries), self.p)
            squares = torch.linalg.vecdot(weighted, weighted) / weighted.shape[1]
            loss = pseudo_losses(squares, edges.diagonal_of(index, entries, self.p)).sum()
        return note_loss(self.transitions, y, loss)

    def drives(self) -> Tensor:
        """Return `JointGraphVAR.drives` as a sparse tensor."""
        index, squares = self.transition_index % self.p, self._transition_entries().square()
        return self._roots(index[:, squares > 0], squares[squares > 0])

    def jag(self, phi: float = 1.0) -> Tensor:
        """Return the joint association graph as a sparse tensor."""
        index = torch.cat([self.transition_index % self.p, self.dependence_index], 1)
        links = 2 * (phi * self._dependence_entries()).square()
        squares = torch.cat([self._transition_entries().square(), links])
        linked = (index[0] != index[1]) & (squares > 0)
        return self._roots(*edges.mirrored(index[:, linked], squares[linked]))

    def spectral_radius(self) -> Tensor:
        """Return the value of `JointGraphVAR.spectral_radius`, estimated and with no gradient."""
        return self.scale.new_tensor(spectra.spectral_radius(self.matrices()[0]))

    def matrices(self) -> tuple[csr_array, csr_array]:
        """Return copies of B and Omega on the host, in float64."""
        shape = Layout(self.p, self.lags).shape
        return (
            edges.on_host(self.transition_index, self._transition_entries(), shape),
            edges.symmetric_on_host(self.dependence_index, self._dependence_entries(), self.p),
        )

    def extra_repr(self) -> str:
        sizes = f"transitions={len(self.transitions)}, dependences={len(self.dependences) - self.p}"
        return f"p={self.p}, lags={self.lags}, {sizes}"

    def _means(self, x: Tensor) -> Tensor:
        """Return the means as ``(p, rows)``, the layout in which sparse products are fastest."""
        check_width("x", x, self.lags * self.p)
        note_predictors(self.transitions, x)
        dtype = torch.promote_types(x.dtype, self.scale.dtype)
        by_node = x.reshape(-1, x.shape[-1]).T.contiguous().to(dtype)
        pushes = edges.product(by_node, self.transition_index, self._transition_entries(), self.p)
        return pushes + self.intercept[:, None]

    def _residuals(self, x: Tensor, y: Tensor) -> Tensor:
        check_pairs(x, y, self.p)
        by_node = y.reshape(-1, self.p).T.contiguous().to(self.scale.dtype)
        return by_node - self._means(x.to(self.scale.dtype))

    def _row_losses(self, residual: Tensor) -> Tensor:
        index, entries = self.dependence_index, self._dependence_entries()
        by_node = residual.reshape(-1, self.p).T.contiguous()
        squares = (edges.product(by_node, *edges.mirrored(index, entries), self.p) * by_node).sum(0)
        logdet = edges.log_determinant(index, entries, self.p)
        return gaussian_loss(squares, logdet).view(residual.shape[:-1])

    def _noise(self, shape: Sequence[int], generator: torch.Generator | None) -> Tensor:
        like = self.scale
        white = torch.randn(shape, generator=generator, dtype=like.dtype, device=like.device)
        noise = inverses.colouring(self.matrices()[1])(
            white.view(-1, self.p).cpu().double().numpy()
        )
        return torch.from_numpy(noise).to(like).reshape(shape)

    def _variances(self) -> Tensor:
        nodes = np.arange(self.p)
        return torch.from_numpy(edges.inverse_at(self.matrices()[1], nodes, nodes)).to(self.scale)

    def _transition_units(self) -> Tensor:
        sources, targets = self.transition_index
        return self.scale[targets] / self.scale[sources % self.p]

    def _dependence_units(self) -> Tensor:
        rows, columns = self.dependence_index
        return 1 / (self.scale[rows] * self.scale[columns])

    def _transition_entries(self) -> Tensor:
        return self.transitions * self._transition_units()

    def _dependence_entries(self) -> Tensor:
        return revised_when_compiled(self.dependences) * self._dependence_units()

    def _is_definite(self) -> Any:
        return partial(edges.is_definite, self.dependence_index, self.p)

    def _roots(self, index: Tensor, squares: Tensor) -> Tensor:
        summed = self._sparse(index, squares)
        return self._sparse(summed.indices(), summed.values().sqrt())

    def _sparse(self, index: Tensor, values: Tensor, lags: int = 1) -> Tensor:
        size = (lags * self.p, self.p)
        return torch.sparse_coo_tensor(index, values, size, check_invariants=False).coalesce()

    # Version 0.1.0 had no scale, so that its offsets were the intercept.

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (intercept := state["_parameters"].pop("intercept", None)) is not None:
            state["_parameters"]["offsets"] = intercept
            state["_buffers"]["scale"] = torch.ones_like(intercept)
        super().__setstate__(state)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        state, prefix = arguments[:2]
        if (intercept := state.pop(f"{prefix}intercept", None)) is not None:
            state |= {f"{prefix}offsets": intercept, f"{prefix}scale": torch.ones_like(intercept)}
        super()._load_from_state_dict(*arguments)
