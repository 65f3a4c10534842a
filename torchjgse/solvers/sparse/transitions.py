"""The best B on a sparse pattern, for a given Omega."""

import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.rows import Rows
from torchjgse.linalg import spectra
from torchjgse.linalg.sparse import Pattern, batches, gram, padded
from torchjgse.solvers.interrupts import raise_if_stopped
from torchjgse.solvers.penalties import l1_violation
from torchjgse.solvers.sparse import lasso

_RIDGE = 1e-6
"""Keeps a step finite where predictors are collinear. It does not move the solution."""


class Transitions:
    """The entries of B that may be edges: ``pattern`` has a row for each response.

    The loss's curvature is that of the predictors times Omega. So each step solves every node's own
    lasso as if Omega were a multiple of its diagonal, and momentum makes up for the rest.
    """

    def __init__(self, rows: Rows, pattern: csr_array) -> None:
        self.rows, self.pattern = rows, Pattern.of(pattern, rows.device)
        self._groups = []
        for _, places in batches(pattern):
            products = gram(rows.past, padded(pattern.indices, places, -1, rows.device))
            products.diagonal(0, 1, 2).add_(_RIDGE)
            self._groups.append((torch.from_numpy(places).to(rows.device), products))

    def residuals(self, B: Tensor) -> Tensor:
        """Return what the entries ``B`` leave of each response."""
        return self.pattern.times(-B, self.rows.past).add_(self.rows.present)

    def solve(
        self, B: Tensor, Omega: csr_array, penalty: Tensor, tol: float, max_iter: int
    ) -> tuple[Tensor, float, int]:
        """Return the solution, how far ``B`` was from optimal, and the number of steps.

        Optimality is measured as by `Problem.certify`. Steps end at ``tol``, or once it has fallen
        a hundredfold, as Omega will then have to follow.
        """
        if not len(B):
            return B, 0.0, 0
        device, links = B.device, Pattern.of(Omega, B.device)
        weights = torch.from_numpy(Omega.data).to(device)
        own = torch.from_numpy(Omega.diagonal()).to(device)[self.pattern.rows]
        curvature = own * spectra.greatest_eigenvalue(spectra.unit_diagonal(Omega))

        def gradient_at(point: Tensor) -> Tensor:
            weighted = links.times(weights, self.residuals(point))
            return -self.pattern.sample(weighted, self.rows.past).double()

        def distance(point: Tensor, gradient: Tensor) -> float:
            return float((l1_violation(point, gradient, penalty) * own.rsqrt()).amax())

        gradient = gradient_at(B)
        first = left = distance(B, gradient)
        before, gradient_before, run, steps = B, gradient, 0, 0
        while left > max(tol, first / 100) and steps < max_iter:
            raise_if_stopped()
            momentum = run / (run + 3)
            point = B + momentum * (B - before)
            slope = gradient + momentum * (gradient - gradient_before)  # The gradient is linear.
            before, gradient_before = B, gradient
            B = self._step(B, point, slope / curvature, penalty / curvature)
            gradient, steps = gradient_at(B), steps + 1
            left = distance(B, gradient)
            rise = (B - before) * (gradient + gradient_before) / 2
            rise += penalty * (B.abs() - before.abs())
            run = 0 if float(rise.sum()) > 0 else run + 1
        return B, first, steps

    def _step(self, start: Tensor, point: Tensor, slope: Tensor, penalty: Tensor) -> Tensor:
        # Padding has place -1, and so reads and writes a spare last entry.
        columns = torch.nn.functional.pad(torch.stack([start, point, slope, penalty]), (0, 1))
        result = torch.empty_like(columns[0])
        for places, products in self._groups:
            b, centre, own_slope, own_penalty = columns[:, places]
            pull = (products * centre[:, None, :]).sum(2) - own_slope
            result[places] = lasso.improve(products, pull, own_penalty, b)
        return result[:-1]
