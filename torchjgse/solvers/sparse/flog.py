"""Take turns on B and on Omega, each on its own list of entries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from torchjgse.caching import cached
from torchjgse.data.rows import Rows
from torchjgse.linalg import spectra
from torchjgse.linalg.sparse import at, row_of_each, times, with_values
from torchjgse.solvers.precision_guard import full_precision
from torchjgse.solvers.result import Callback, Progress
from torchjgse.solvers.sparse.dependences import Dependences
from torchjgse.solvers.sparse.transitions import Transitions

_SINGLE_ENOUGH = 2e-5
"""A finer tolerance needs the rows in float64."""

_MOST_NEIGHBOURS = 96
"""Of one regression among the residuals, whose cost grows with their cube."""

Pair = tuple[np.ndarray, np.ndarray]
"""A value for each listed entry of B and of Omega."""


class SparseResult(NamedTuple):
    """The answer, on the scale of the source. ``A`` is B's transpose, and stores all its list.

    ``shrinkage`` is the most that a dependence had to give up to keep Omega definite.
    """

    A: csr_array
    Omega: csr_array
    intercept: np.ndarray
    shrinkage: float
    converged: bool


@dataclass(frozen=True, eq=False)
class SparseProblem:
    """The objective of `Problem`, with all entries at zero but those that are listed.

    ``drives`` is shaped like B's transpose. ``links`` is symmetric with no diagonal, and its values
    say which neighbours matter most. Both are sorted.
    """

    rows: Rows
    drives: csr_array
    links: csr_array

    def solve(
        self,
        penalties: Callable[[Pair], Pair],
        start: np.ndarray,
        *,
        tol: float,
        max_iter: int,
        weights: np.ndarray | None = None,
        callback: Callback | None = None,
    ) -> SparseResult:
        """Go on from the entries ``start`` until B is optimal for the Omega of its own residuals.

        ``penalties`` gives the l1 penalties at entries of these sizes. With ``weights``, B is
        fitted under that diagonal in place of Omega.
        """
        rows = self.rows.double() if tol < _SINGLE_ENOUGH else self.rows
        (to_b, to_omega), most = self._units, min(_MOST_NEIGHBOURS, max(rows.n // 2, 1))
        held = weights if weights is None else _diagonal(weights * rows.deviation_y**2)
        B, Omega = rows.send(start / to_b), _diagonal(np.ones(len(rows.present)))
        shrinkage, steps, gap = np.ones(self.links.nnz), 0, np.inf
        sizes = np.abs(start), np.zeros(self.links.nnz)
        with full_precision(rows.device):
            transitions = Transitions(rows, self.drives)
            dependences = Dependences(self.links, most, rows.device)
            while True:
                lambda_b, lambda_omega = penalties(sizes)
                last, residuals = Omega, transitions.residuals(B)
                Omega, shrinkage = dependences.solve(
                    residuals, lambda_omega * to_omega, shrinkage, tol
                )
                converged = max(gap, _distance(Omega, last)) <= tol
                result = self._result(B.cpu().numpy(), Omega, shrinkage, converged)
                links = at(result.Omega, row_of_each(self.links), self.links.indices)
                sizes = np.abs(result.A.data), np.abs(links)
                if callback is not None:
                    squares = float((times(Omega, residuals) * residuals).sum())
                    penalty = 2 * lambda_b @ sizes[0] + lambda_omega @ sizes[1]
                    callback(_progress(result, squares + penalty, steps))
                if converged or steps >= max_iter:
                    return result
                B, gap, taken = transitions.solve(
                    B,
                    Omega if held is None else held,
                    rows.send(lambda_b * to_b),
                    tol,
                    max_iter - steps,
                )
                steps += taken + 1

    @cached
    def _units(self) -> Pair:
        """What takes each entry from the scale of the rows to that of their source."""
        x, y = self.rows.deviation_x, self.rows.deviation_y
        return (
            y[row_of_each(self.drives)] / x[self.drives.indices],
            1 / (y[row_of_each(self.links)] * y[self.links.indices]),
        )

    def _result(
        self, B: np.ndarray, Omega: csr_array, shrinkage: np.ndarray, converged: bool
    ) -> SparseResult:
        A, y = with_values(self.drives, B * self._units[0]), self.rows.deviation_y
        Omega = with_values(Omega, Omega.data / (y[row_of_each(Omega)] * y[Omega.indices]))
        intercept = self.rows.mean_y - A @ self.rows.mean_x
        return SparseResult(A, Omega, intercept, float(1 - shrinkage.min(initial=1)), converged)


def _diagonal(values: np.ndarray) -> csr_array:
    return csr_array(scipy.sparse.diags_array(values))


def _distance(Omega: csr_array, other: csr_array) -> float:
    """Return the largest change of an entry, on the scale of partial correlations."""
    change, root = csr_array(Omega - other), np.sqrt(Omega.diagonal())
    return np.abs(change.data / (root[row_of_each(change)] * root[change.indices])).max(initial=0)


def _progress(result: SparseResult, objective: float, steps: int) -> Progress:
    """``objective`` still lacks the log-determinant."""
    (targets, sources), p = result.A.nonzero(), len(result.intercept)
    linked = csr_array((np.ones(len(targets)), (targets, sources % p)), (p, p)) + abs(result.Omega)
    edges = scipy.sparse.triu(linked + linked.T, 1).count_nonzero()
    return Progress(steps, float(objective - spectra.log_determinant(result.Omega)), int(edges))
