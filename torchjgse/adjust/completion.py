"""Fill in the unknowns of a grid under an equation, and say how likely the known cells are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from torchjgse.adjust.equation import Equation
from torchjgse.adjust.grid import Grid
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.adjust.tails import Distances
from torchjgse.adjust.terms import Terms
from torchjgse.adjust.unknowns import LANCZOS_STEPS, Unknowns
from torchjgse.exceptions import ConvergenceWarning, warn

MOST_EXACT = 400
"""With up to this many unknowns, their covariance is factorised. With more it is sampled."""

_CLOSE, _ROUGH = 1e-8, 3e-3
"""Tolerances: for a mean in float64, and for all else."""


_MOST_STEPS = 5_000
"""Of conjugate gradients: a guard, far beyond what they usually take."""


_WEIGHT_ROUNDS = 4
"""The rows' weights and the filled cells depend on each other, but only weakly."""


@dataclass(frozen=True, eq=False)
class Completion:
    """The posterior mean of the unknowns, followed by any draws of their deviation from it."""

    unknowns: Unknowns
    solution: Tensor
    weights: Tensor

    @classmethod
    def of(cls, grid: Grid, equation: Equation, draws: int = 0) -> Self:
        """Solve closely, with each row weighted as the equation's tails say."""
        dtype, degrees = grid.values.dtype, equation.adjustment.degrees
        weights, mean = grid.send(np.ones(len(grid.ages))), None
        for _ in range(_WEIGHT_ROUNDS if np.isfinite(degrees) else 0):
            unknowns = Unknowns(grid, equation, weights, dtype)
            mean = unknowns.solve(0, mean, _ROUGH, _MOST_STEPS)[0]
            weights = grid.send(cls(unknowns, mean, weights).distances.weights(degrees))
        unknowns = Unknowns(grid, equation, weights, dtype)
        tolerance = _CLOSE if dtype == torch.float64 else _ROUGH
        completion = cls(unknowns, _solved(unknowns, 0, mean, tolerance), weights)
        return completion.drawn(draws) if draws and unknowns.count else completion

    def drawn(self, draws: int) -> Self:
        """Add draws of the deviation."""
        mean = self.solution[:, :1]
        solution = _solved(
            self.unknowns, draws, torch.nn.functional.pad(mean, (0, 0, 0, draws)), _ROUGH
        )
        solution[:, :1] = mean
        return replace(self, solution=solution)

    def variances(self) -> Tensor:
        """Return that of each unknown. Draws only sample the part that the others pass on."""
        if self.solution.shape[1] == 1:
            return self.deviations.square().sum(1)
        own = self.unknowns.own_variances
        passed = [part - own * self.unknowns.apply(part) for part in self.deviations.split(16, 1)]
        return own[:, 0] + sum(part.square().sum(1) for part in passed)

    @cached_property
    def mean(self) -> Tensor:
        """The expected state, ``(state, 1, time)``."""
        return self.unknowns.known + self.unknowns.state(self.solution[:, :1])

    @cached_property
    def deviations(self) -> Tensor:
        """Layers of unknowns whose products add up to the covariance: exact, unless drawn."""
        if draws := self.solution.shape[1] - 1:
            return self.solution[:, 1:] / draws**0.5
        return self.unknowns.exact_deviations() if self.unknowns.count else self.solution[:, :0]

    @cached_property
    def distances(self) -> Distances:
        """How far each row lies from its forecast. Rows that start a stretch have no cells."""
        unknowns, grid = self.unknowns, self.unknowns.grid
        noise = unknowns.noise(self.mean)
        squares = (noise * unknowns.precision.times(noise))[: grid.p].sum((0, 1)).cpu().numpy()
        cells = np.maximum(grid.observed - (unknowns.size - grid.p), 0) * (grid.ages >= grid.lags)
        return Distances(np.pad(squares.astype(np.float64), (grid.lags, 0)), cells)

    def panel(self) -> AdjustedPanel:
        """Return the rows that a fit should see."""
        unknowns, state = self.unknowns, self.mean
        if self.solution.shape[1] > 1:
            state = torch.cat([state, unknowns.state(self.deviations)], 1)
        terms = unknowns.equation.adjustment.terms
        return panel_of(unknowns.grid, terms, state, self.weights, unknowns.levels)

    def deviance(self, log_determinant: float, probes: int) -> float:
        """Return minus twice the log-likelihood of the known cells, given each stretch's start.

        ``log_determinant`` is Omega's. The constant ``log(2 pi)`` a cell is left out.
        """
        unknowns, grid = self.unknowns, self.unknowns.grid
        degrees, weights = unknowns.equation.adjustment.degrees, self.weights.cpu().numpy()
        total = unknowns.squares(self.solution[:, :1]) - self._at_starts()
        total -= len(grid.rows) * log_determinant + grid.p * np.log(weights[grid.rows]).sum()
        if unknowns.count:
            if unknowns.count <= probes * LANCZOS_STEPS:  # The exact one takes no more products.
                total += unknowns.log_determinant(None)
            else:
                quick = Unknowns(grid, unknowns.equation, self.weights, torch.float32)
                total += quick.log_determinant(probes)
        if np.isfinite(degrees):  # Each row's Gaussian term gives way to that of the t.
            rows = Distances(*(array[self.distances.cells > 0] for array in self.distances))
            weights = weights[self.distances.cells > 0]
            gaussian = weights * rows.squares - rows.cells * np.log(weights)
            total += (rows.deviance(degrees) - gaussian).sum()
        return float(total)

    def _at_starts(self) -> float:
        """Return the same deviance of the starting rows alone, less the priors' own constants."""
        unknowns = self.unknowns
        unknown = unknowns.mask[..., : unknowns.length]
        prior, gaps = unknowns.prior * (1 - unknown), unknowns.known - unknowns.center
        total = (prior * gaps.square()).sum(dtype=torch.float64)
        total += (unknown * unknowns.prior.where(unknowns.prior > 0, 1).log()).sum()
        if unknowns.levels:
            p = unknowns.grid.p
            held = (unknowns.by_subject(prior) + unknowns.level_prior)[:p]
            total += (held.log() - unknowns.by_subject(prior * gaps)[:p].square() / held).sum()
        return float(total)


def _solved(unknowns: Unknowns, draws: int, start: Tensor | None, tolerance: float) -> Tensor:
    solution, converged = unknowns.solve(draws, start, tolerance, _MOST_STEPS)
    if not converged:
        warn(
            "Filling in the missing cells did not converge, as some series nearly follow from "
            "others. Drop those, or use complete rows.",
            ConvergenceWarning,
        )
    return solution


def panel_of(
    grid: Grid, terms: Terms, state: Tensor, weights: Tensor, levels: int
) -> AdjustedPanel:
    """Return the panel of a ``(state, layers, time)`` tensor."""
    timeline, rows, state = grid.timeline, grid.rows, state.to(grid.values.dtype)
    inputs = state.new_zeros(timeline.inputs.shape[1], *state.shape[1:], dtype=torch.float64)
    inputs[:, 0] = grid.send(np.nan_to_num(timeline.inputs.T))
    return AdjustedPanel(
        values=state[: grid.p],
        rows=grid.send(rows),
        ages=grid.send(grid.ages[rows]),
        lags=grid.lags,
        labels=grid.labels,
        terms=grid.send(terms.columns(timeline.ticks).T),
        drivers=torch.cat([inputs, state[grid.p :].double()]),
        weights=weights,
        owners=grid.send(timeline.subjects),
        observed=float(grid.observed[grid.ages >= 0].mean()) / grid.p,
        levels=levels,
    )
