"""EM: fill in the unknowns under a rough network, refit that on the filled rows, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.adjust.completion import Completion, panel_of
from torchjgse.adjust.equation import Adjustment, Equation
from torchjgse.adjust.grid import Grid
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.adjust.regression import regress
from torchjgse.adjust.tails import fit_tails
from torchjgse.adjust.unknowns import Unknowns
from torchjgse.data.layout import Layout
from torchjgse.solvers.interrupts import raise_if_stopped

Sketch = tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]
"""A rough B and Omega."""


MOST_ROUNDS = 60
"""Of EM, after which the fit warns that it has not settled."""


_SETTLED = 0.4
"""The loop ends once no entry of the sketch moves by this many standard errors in a round."""

_TOLERANCE, _MOST_STEPS = 0.02, 100
"""Of each round's solve. The next goes on from where it stopped."""


_CELLS_PER_DRAW = 2**21
"""Large series get fewer draws, as their sums average the sampling error away."""

_MOST_DRAWS = 3
"""Draws only stand in for the covariance of the unknowns. More changed no measured F1."""


_POWER_STEPS = 6
"""The factors' start needs only to be near their subspace."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where the loop stands.

    ``solution`` holds the unknowns as `Unknowns.solve` gives them, and ``panel`` the rows that they
    fill. ``like`` says which terms and inputs there are, and the tails that were found.
    """

    grid: Grid
    like: Adjustment
    panel: AdjustedPanel
    solution: Tensor
    equation: Equation | None = None
    rounds: int = 0
    change: float = np.inf

    @property
    def settled(self) -> bool:
        """Whether more rounds would change little."""
        return self.change < _SETTLED

    def rescaled(self, scale: np.ndarray) -> "Estimate":
        """Divide each node by its ``scale``."""
        whole = np.pad(scale, (0, len(self.solution) - len(scale)), constant_values=1)
        solution = self.solution / self.grid.send(whole, self.solution.dtype)[:, None, None]
        return replace(self, panel=self.panel.rescaled(self.grid.send(scale)), solution=solution)

    def regress(self, sketch: Sketch) -> tuple[Equation, np.ndarray]:
        """Return the equation that has this B and Omega, as `regress` does."""
        levels = None
        if self.panel.levels:
            levels = self.solution[: self.grid.p, :, len(self.grid.ages) :].clone()
            levels[:, 1:] /= max(levels.shape[1] - 1, 1) ** 0.5
        return regress(self.panel, self.grid, *sketch, self.like, levels)


def draws_for(grid: Grid) -> int:
    """Return how many draws to pool. In a large grid, one has cells enough to average over."""
    return int(np.clip(_CELLS_PER_DRAW // grid.values.numel(), 1, _MOST_DRAWS))


def start(grid: Grid, like: Adjustment, levels: bool, factors: int) -> Estimate:
    """Guess the unknowns: subjects' means, zeros, and the principal components of the surprises."""
    values, weights = grid.values, grid.send(np.ones(len(grid.ages)))
    subjects, count = grid.send(grid.timeline.subjects), grid.subject_count * levels
    means = values.new_zeros(grid.p, count)
    if levels:
        sizes = means.index_add(1, subjects, (~values.isnan()).to(values.dtype))
        means = means.index_add(1, subjects, values.nan_to_num(0)) / sizes.clamp(min=1)
        values = values - means[:, subjects]
    state = values.nan_to_num(0)[:, None]
    panel = panel_of(grid, like.terms, state, weights, count)
    cells = means[:, subjects] * grid.missing if levels else torch.zeros_like(values)
    solution = torch.cat([cells, means], 1)[:, None].float()
    if factors:
        paths = _components(panel, state, factors)
        panel = panel_of(grid, like.terms, torch.cat([state, paths]), weights, count)
        paths = torch.nn.functional.pad(paths.float() * grid.send(grid.ages >= 0), (0, count))
        solution = torch.cat([solution, paths])
    return Estimate(grid, like, panel, solution)


def advance(estimate: Estimate, sketch: Sketch, tails: bool | str, seed: int) -> Estimate:
    """Take one round, given the network that was fitted on the estimate's panel."""
    raise_if_stopped()
    grid, like, weights = estimate.grid, estimate.like, estimate.panel.weights
    equation, turn = estimate.regress(sketch)
    unknowns = Unknowns(
        grid, equation, weights / weights[estimate.panel.rows].mean(), torch.float32
    )
    draws = draws_for(grid) if unknowns.count else 0
    solution = torch.nn.functional.pad(
        estimate.solution, (0, 0, 0, 1 + draws - estimate.solution.shape[1])
    )
    if len(turn):
        turned = grid.send(turn, torch.float32) @ solution[grid.p :].flatten(1)
        solution[grid.p :] = turned.view_as(solution[grid.p :])
    if unknowns.count:
        solution = unknowns.solve(draws, solution, _TOLERANCE, _MOST_STEPS, seed)[0]
    completion = Completion(unknowns, solution, weights)
    if tails:
        found = fit_tails(completion.distances)
        # Once heavy, they stay so unless clearly not, or the loop might never settle.
        leniency = 2 if np.isfinite(like.degrees) else 1
        heavy = tails is True or found.heavy(leniency) or found.wild()
        like = replace(like, degrees=found.degrees if heavy else np.inf)
        own = completion.distances.weights(found.degrees, found.scale)
        completion = replace(completion, weights=grid.send(own if heavy else np.ones_like(own)))
    panel = completion.panel()
    change = _change(estimate.equation, equation) * panel.n**0.5
    return Estimate(grid, like, panel, solution, equation, estimate.rounds + 1, change)


def settle(
    estimate: Estimate,
    sketch: Callable[[AdjustedPanel], Sketch],
    tails: bool | str,
    seed: int,
) -> Estimate:
    """Go round until the sketch stays put."""
    for _ in range(MOST_ROUNDS):
        estimate = advance(estimate, sketch(estimate.panel), tails, seed)
        if estimate.settled:
            break
    return estimate


def _change(old: Equation | None, new: Equation) -> float:
    """Return the largest move of an entry of B or Omega, on the scale of correlations."""
    if old is None:
        return np.inf
    root, B = np.sqrt(new.Omega.diagonal()), (new.B - old.B).tocoo()
    Omega, sources = (new.Omega - old.Omega).tocoo(), Layout.of(new.B).source(B.row)
    # What a source adds to a forecast is mostly its own noise, whatever else moves it.
    moves = (
        B.data * root[B.col] / root[sources],
        Omega.data / (2 * root[Omega.row] * root[Omega.col]),
    )
    return float(np.abs(np.concatenate([*moves, [0]])).max())


def _components(panel: AdjustedPanel, state: Tensor, count: int) -> Tensor:
    """Return the combinations of nodes that the largest common surprises point to.

    The surprises find the directions, as persistent nodes would mislead the series' own components.
    Applied to the series, they suit factors that are added to the nodes, and to their noise.
    """
    surprises = panel.innovations(panel.past())
    surprises /= surprises.norm(dim=0).clamp(min=1e-30)  # Or a few wild rows would take them.
    generator = torch.Generator().manual_seed(0)
    directions = torch.randn(panel.p, min(2 * count + 4, panel.p), generator=generator).to(
        surprises
    )
    for _ in range(_POWER_STEPS):
        directions = torch.linalg.qr(surprises @ (surprises.T @ directions))[0]
    scores = surprises.T @ directions
    directions = directions @ torch.linalg.eigh(scores.T @ scores)[1][:, -count:]
    scale = panel.at_lag(0).square().mean(-1, keepdim=True).sqrt().clamp(min=1e-6)
    paths = (directions / scale).T @ state[:, 0]
    return (paths / paths.std(-1, keepdim=True).clamp(min=1e-30))[:, None]
