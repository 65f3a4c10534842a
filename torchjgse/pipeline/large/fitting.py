"""Fit B and Omega on a sparse pattern of terms, at any level of any shape of penalty."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.linalg import spectra
from torchjgse.network import Coefficients
from torchjgse.pipeline.caching import cached
from torchjgse.pipeline.large.dependences import NOISE_FLOOR, Dependences
from torchjgse.pipeline.large.rows import Rows, row_of_each, times, with_values
from torchjgse.pipeline.large.terms import MOST_TERMS, base_penalties
from torchjgse.pipeline.large.transitions import Transitions, on_device
from torchjgse.pipeline.penalties.equationwise import Own
from torchjgse.pipeline.penalties.posed import LOOSE
from torchjgse.pipeline.penalties.shapes import Adaptive, Concave, Lasso, shape_of
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.precision_guard import full_precision
from torchjgse.solvers.result import Callback, Progress

SHAPES = ("l1", "adaptive", "scad", "mcp", "own")
"""The penalties that have a sparse form."""

_SINGLE_ENOUGH = 2e-5
"""A finer tolerance needs the rows in float64."""

_KNEE = 0.5
"""The adaptive penalty halves at so many standard errors, as `Pilot` has it."""

_LEAST_SLOPE = 1e-4
"""Where SCAD and MCP are flat, this much of the penalty stays."""

Pair = tuple[np.ndarray, np.ndarray]
"""A value for each entry of the patterns of B and of Omega."""


class Fit(NamedTuple):
    """The entries of B's pattern, and Omega, on the scale of the rows.

    ``shrinkage`` is the share of each dependence that could be kept with Omega definite.
    """

    B: Tensor
    Omega: csr_array
    shrinkage: np.ndarray
    converged: bool


@dataclass(frozen=True, eq=False)
class SparseProblem:
    """Some responses, with the statistics of the entries that may be their edges.

    ``drives`` is shaped like B's transpose, and ``links`` like Omega. ``nodes`` are the responses.
    """

    rows: Rows
    drives: csr_array
    links: csr_array
    bases: Pair
    nodes: np.ndarray
    settings: Settings

    @classmethod
    def pose(
        cls, rows: Rows, terms: csr_array, settings: Settings, nodes: np.ndarray | None = None
    ) -> Self:
        """Set up these `mirrored` terms; with ``nodes``, only their parents and mutual links."""
        size, given = rows.layout.size, base_penalties(terms, settings, rows.device)
        places = with_values(terms, np.arange(1, terms.nnz + 1))
        drives, links = places[:, :size], places[:, size:]
        if nodes is not None:
            rows, drives, links = rows.responses(nodes), drives[nodes], links[nodes][:, nodes]
        drives, links = drives.sorted_indices(), links.sorted_indices()
        bases = given[drives.data - 1], given[links.data - 1]
        drives, links = (with_values(part, terms.data[part.data - 1]) for part in (drives, links))
        rows = rows.double() if settings.tol < _SINGLE_ENOUGH else rows
        nodes = np.arange(terms.shape[0]) if nodes is None else nodes
        return cls(rows, drives, links, bases, nodes, settings)

    @cached
    def pilot(self) -> Fit:
        """The fit with no penalty."""
        start = on_device(np.zeros(self.drives.nnz), self.rows)
        identity = scipy.sparse.eye_array(self.links.shape[0], format="csr")
        return self.fit("adaptive", (0, 0), Fit(start, identity, np.empty(0), False), **LOOSE)

    @cached
    def persistence(self) -> np.ndarray:
        """Each response's correlation with its last value."""
        return (self._last * self.rows.present).sum(1).double().cpu().numpy()

    def fit(
        self,
        penalty: str,
        levels: tuple[float, float],
        start: Fit | None,
        tol: float,
        max_iter: int,
        callback: Callback | None = None,
    ) -> Fit:
        """Take turns on B and Omega, until B is optimal for the Omega of its own residuals."""
        fit = (start or self.pilot)._replace(shrinkage=np.ones(self.links.nnz), converged=False)
        held = self._held(penalty)
        steps, penalties = 0, self._penalties(penalty, levels, fit)
        with full_precision(self.rows.device):
            while not fit.converged and steps < max_iter:
                lambda_b = on_device(penalties[0], self.rows)
                Omega = fit.Omega if held is None else held
                B, gap, taken = self._transitions.solve(
                    fit.B, Omega, lambda_b, tol, max_iter - steps
                )
                residuals = self._transitions.residuals(B)
                Omega, shrinkage = self._dependences.solve(
                    residuals, penalties[1], fit.shrinkage, tol
                )
                moved = _distance(Omega, fit.Omega)
                fit, steps = Fit(B, Omega, shrinkage, max(gap, moved) <= tol), steps + taken + 1
                penalties = self._penalties(penalty, levels, fit)
                if callback is not None:
                    callback(self._progress(fit, penalties, steps))
        return fit

    def loss(self, fit: Fit, test: Rows | None = None) -> float:
        """Return twice the loss per row, on the panel's scale: of these rows, or of others."""
        B, Omega, intercept = self._standardized(fit)
        rows = self.rows if test is None else test
        B = with_values(B, B.data * rows.deviation_x[B.indices])
        scales = on_device(rows.deviation_y[:, None], rows).to(rows.present.dtype)
        residuals = rows.present * scales - times(B, rows.past)
        offset = rows.mean_y - self._standardized(fit)[0] @ rows.mean_x - intercept
        squares = float((times(Omega, residuals) * residuals).sum(1).double().sum())
        return squares + offset @ Omega @ offset - spectra.log_determinant(Omega)

    def excess_error(self, fit: Fit) -> float:
        """Return the share by which a fit would err more than AR(1) on new rows, by Mallows' Cp."""
        error = float(self._transitions.residuals(fit.B).square().sum()) / self._own_noise.sum()
        terms, n = int(fit.B.count_nonzero()) / len(self.nodes), self.rows.n
        return error * (n + 2 * terms) / (n + 2) - 1

    def overlooked(self, fit: Fit) -> float:
        """Return the share of a fit's error that own last values would explain on new rows."""
        residuals = self._transitions.residuals(fit.B)
        explained = (self._last * residuals).sum(1).square().sum() / residuals.square().sum()
        return float(explained) - 2 / self.rows.n

    def coefficients(self, fit: Fit, blocks: np.ndarray) -> Coefficients:
        """Return the network on the scale of the panel."""
        A, Omega, intercept = self._standardized(fit)
        A.eliminate_zeros()
        return Coefficients(csr_array(A.T), Omega, intercept, blocks)

    @cached
    def _transitions(self) -> Transitions:
        return Transitions(self.rows, self.drives)

    @cached
    def _dependences(self) -> Dependences:
        most = min(2 * MOST_TERMS, max(self.rows.n // 2, 1))
        return Dependences(self.links, most, self.rows.device)

    @property
    def _last(self) -> Tensor:
        return self.rows.past[on_device(self.nodes, self.rows)]

    @cached
    def _own_noise(self) -> np.ndarray:
        """What each response's last value leaves of it."""
        return (1 - self.persistence**2).clip(NOISE_FLOOR)

    def _held(self, penalty: str) -> csr_array | None:
        """Return the diagonal Omega under which this shape fits B, or None if it fits both."""
        shape = shape_of(penalty, self.settings.graphs)
        if isinstance(shape, Lasso):  # The paper's sGTG has the identity, on the panel's scale.
            return csr_array(scipy.sparse.diags_array(self.rows.deviation_y**2))
        return None if shape.joint else csr_array(scipy.sparse.diags_array(1 / self._own_noise))

    @cached
    def _units(self) -> Pair:
        """What takes each entry from the scale of the rows to that of the panel."""
        x, y = self.rows.deviation_x, self.rows.deviation_y
        return (
            y[row_of_each(self.drives)] / x[self.drives.indices],
            1 / (y[row_of_each(self.links)] * y[self.links.indices]),
        )

    def _standardized(self, fit: Fit) -> tuple[csr_array, csr_array, np.ndarray]:
        A, y = with_values(self.drives, fit.B.cpu().numpy() * self._units[0]), self.rows.deviation_y
        scales = y[row_of_each(fit.Omega)] * y[fit.Omega.indices]
        return (
            A,
            with_values(fit.Omega, fit.Omega.data / scales),
            self.rows.mean_y - A @ self.rows.mean_x,
        )

    def _sizes(self, fit: Fit) -> Pair:
        ends = row_of_each(self.links), self.links.indices
        return np.abs(fit.B.cpu().numpy()), np.abs(fit.Omega[ends]) if self.links.nnz else np.empty(
            0
        )

    @cached
    def _adaptive(self) -> Pair:
        """The spread of each entry's gradient, relieved by how clearly the search found it."""
        noise = self._transitions.residuals(self.pilot.B).square().sum(1).double().cpu().numpy()
        noise, links = noise + NOISE_FLOOR, self.links
        spreads = (
            self.pilot.Omega.diagonal()[row_of_each(self.drives)],
            noise[row_of_each(links)] * noise[links.indices],
        )
        b, omega = (
            np.sqrt(spread) / (1 + np.sqrt(part.data) / _KNEE)
            for spread, part in zip(spreads, (self.drives, links), strict=True)
        )
        return b, omega

    @cached
    def _sparing(self) -> Pair:
        """The weights of "own": mildly adaptive on B, and none on a node's own last value."""
        targets, drives = row_of_each(self.drives), self.drives
        spread = (drives.indices != self.nodes[targets]) / np.sqrt(self._own_noise[targets])
        return spread / (1 + np.sqrt(drives.data) / Own.knee), self._adaptive[1]

    def _penalties(self, penalty: str, levels: tuple[float, float], fit: Fit) -> Pair:
        """Return the l1 penalties at ``fit``, on the scale of the rows."""
        shape, penalties = shape_of(penalty, self.settings.graphs), []
        for graph, (base, level, unit) in enumerate(
            zip(self.bases, levels, self._units, strict=True)
        ):
            own = base * level
            if isinstance(shape, Concave):
                size = torch.from_numpy(self._sizes(fit)[graph] * unit)
                own = shape.rule.slope(size, torch.from_numpy(own)).numpy().clip(_LEAST_SLOPE * own)
            if isinstance(shape, Adaptive | Own) and level > 0:
                unit = (self._sparing if isinstance(shape, Own) else self._adaptive)[graph]
            penalties.append(own * unit)
        return penalties[0], penalties[1]

    def _progress(self, fit: Fit, penalties: Pair, steps: int) -> Progress:
        sizes, blocks = self._sizes(fit), np.zeros(self.links.shape[0], np.int64)
        objective = self.loss(fit) + 2 * penalties[0] @ sizes[0] + penalties[1] @ sizes[1]
        return Progress(steps, float(objective), self.coefficients(fit, blocks).jag(1).nnz // 2)


def _distance(Omega: csr_array, other: csr_array) -> float:
    """Return the largest change of an entry, on the scale of partial correlations."""
    change, root = csr_array(Omega - other), np.sqrt(Omega.diagonal())
    return np.abs(change.data / (root[row_of_each(change)] * root[change.indices])).max(initial=0)
