"""Missing cells, factors and subject levels: jointly Gaussian, given the equation.

They are held as one tensor ``(state, layers, time + subjects)``, zero where a cell is known. Their
precision is banded in time, and is only ever applied, through products with B and Omega. A draw is
the solution for residuals that were perturbed by noise (Papandreou and Yuille's method).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.adjust.equation import Equation
from torchjgse.adjust.grid import Grid
from torchjgse.adjust.matrices import Matrix
from torchjgse.linalg import krylov
from torchjgse.memory import CHUNK_ELEMENTS

LANCZOS_STEPS = 16
"""Six would do for gaps and factors. Subjects' levels make the precision worse conditioned."""

_FEWEST_PROBES, _ERROR_PER_ROW = 4, 0.01
"""Probing ends at this standard error of the deviance, once there are probes enough to tell it."""


class Unknowns:
    """Their posterior on a grid. ``weights`` divides the noise variance of each row."""

    def __init__(self, grid: Grid, equation: Equation, weights: Tensor, dtype: torch.dtype) -> None:
        own, p = equation.adjustment, grid.p
        self.grid, self.equation, self.dtype = grid, equation, dtype
        self.length, self.size = len(grid.ages), p + own.factors
        self.levels = 0 if own.level_spread is None else grid.subject_count
        self.subjects = grid.send(grid.timeline.subjects)
        paired = self._send(grid.ages[grid.lags :] >= grid.lags)
        self.weights = self._rows((weights[grid.lags :].to(dtype) * paired).expand(p, -1), paired)
        self._steps = equation.steps()
        self.steps = Matrix(scipy.sparse.hstack(self._steps), paired)
        self.precision = Matrix(equation.precision(), paired)

        self.known = self._rows(grid.values.nan_to_num(0).to(dtype), paired.new_zeros(1))
        self.center = self._send(np.pad(own.center, (0, own.factors)))[:, None, None]
        tightness = self._send(np.concatenate([own.spread, own.factor_spread]) ** -2.0)
        starts = self._send((grid.ages >= 0) & (grid.ages < grid.lags))
        self.prior = tightness[:, None, None] * starts
        spread = np.zeros(p) if own.level_spread is None else own.level_spread**-2.0
        self.level_prior = self._send(np.pad(spread, (0, own.factors)))[:, None, None]
        cells = self._rows(grid.missing.to(dtype), self._send(grid.ages >= 0))
        levels = self.level_prior.sign().expand(-1, -1, self.levels)
        self.mask = torch.cat([cells, levels], -1)
        self.count = grid.holes + own.factors * int((grid.ages >= 0).sum()) + p * self.levels

    def state(self, unknowns: Tensor) -> Tensor:
        """Return what the unknowns add to the state, from which each level is taken out."""
        cells = unknowns[..., : self.length]
        return cells - unknowns[..., self.length :][..., self.subjects] if self.levels else cells

    def noise(self, state: Tensor) -> Tensor:
        """Return the noise that a whole state implies, in the rows after the first ``lags``."""
        return self._linear(state) - self._offsets

    def solve(
        self, draws: int, start: Tensor | None, tolerance: float, most: int, seed: int = 0
    ) -> tuple[Tensor, bool]:
        """Return the posterior mean followed by ``draws`` deviations, and whether they converged.

        ``tolerance`` is in the deviation that an unknown would have if all the others were known.
        """
        answers, converged, done = [], True, 0
        for right in self._right_sides(draws, seed):
            own = None if start is None else start[:, done : (done := done + right.shape[1])]
            goal = tolerance**2 * self.count
            answer, met = krylov.conjugate_gradients(
                self.apply, right, own, self.own_variances, goal, most
            )
            answers.append(answer)
            converged &= met
        return torch.cat(answers, 1), converged

    def apply(self, unknowns: Tensor) -> Tensor:
        """Multiply by the posterior precision."""
        state = self.state(unknowns)
        image = self._gather(self._pull(self._linear(state)), self.prior * state)
        image[..., self.length :] += self.level_prior * unknowns[..., self.length :]
        return image

    def squares(self, mean: Tensor) -> float:
        """Return what the posterior mean minimises: all squared residuals, in their precisions."""
        state = self.known + self.state(mean)
        noise, levels = self.noise(state), mean[..., self.length :]
        parts = (
            noise * self._pull(noise),
            self.prior * (state - self.center).square(),
            self.level_prior * levels.square(),
        )
        return float(sum(part.sum(dtype=torch.float64) for part in parts))

    def exact_deviations(self) -> Tensor:
        """Return a layer for each unknown, whose products add up to the covariance."""
        inverse = torch.linalg.inv(self._cholesky)
        return self._spread_out(inverse.T.to(self.dtype))

    def log_determinant(self, probes: int | None) -> float:
        """Return that of the posterior precision: from at most ``probes``, or else exact."""
        if probes is None:
            return 2 * float(self._cholesky.diagonal().log().sum())
        root, estimates = self.own_variances.sqrt(), torch.empty(0, device="cpu")

        def scaled(vectors: Tensor) -> Tensor:
            return root * self.apply(root * vectors)

        for noise in self._noises(probes, 0, _FEWEST_PROBES):
            signs = noise.sign() * self.mask
            quadratures = krylov.log_quadrature(scaled, signs, LANCZOS_STEPS)
            estimates = torch.cat([estimates, quadratures])
            allowed = (_ERROR_PER_ROW * len(self.grid.rows)) ** 2 * len(estimates)
            if len(estimates) >= _FEWEST_PROBES and estimates.var() < allowed:
                break
        on_diagonal = -(self.own_variances + 1 - self.mask).log().sum(dtype=torch.float64)
        return float(on_diagonal) + float(estimates.mean())

    @cached_property
    def _cholesky(self) -> Tensor:
        rows, _, columns = self.mask.nonzero(as_tuple=True)
        identity = torch.eye(self.count, dtype=self.dtype, device=self.mask.device)
        images = [
            self.apply(self._spread_out(part))[rows, :, columns]
            for part in identity.split(self._layers_at_once, 1)
        ]
        return torch.linalg.cholesky(torch.cat(images, 1).double())

    def _spread_out(self, vectors: Tensor) -> Tensor:
        """Turn ``(count, layers)`` into unknowns."""
        rows, _, columns = self.mask.nonzero(as_tuple=True)
        unknowns = vectors.new_zeros(self.size, vectors.shape[1], self.mask.shape[-1])
        unknowns[rows, :, columns] = vectors
        return unknowns

    def _right_sides(self, draws: int, seed: int) -> Iterator[Tensor]:
        pull = self._pull(self.noise(self.known))
        pending = [-self._gather(pull, self.prior * (self.known - self.center))]
        del pull
        for noise in self._noises(draws, seed, draws):
            # A row has either an equation or a prior, so one noise serves both.
            rows = noise[..., : self.length]
            pull = self.precision.root_times(rows[..., self.grid.lags :]) * self.weights.sqrt()
            right = self._gather(pull, self.prior.sqrt() * rows)
            right[..., self.length :] += self.level_prior.sqrt() * noise[..., self.length :]
            if pending and right.shape[1] < self._layers_at_once:
                right = torch.cat([pending.pop(), right], 1)
            yield from (*pending, right)
            pending.clear()
        yield from pending

    def _noises(self, count: int, seed: int, batch: int) -> Iterator[Tensor]:
        generator, batch = torch.Generator().manual_seed(seed), min(batch, self._layers_at_once)
        for first in range(0, count, max(batch, 1)):
            shape = (self.size, min(batch, count - first), self.mask.shape[-1])
            yield torch.randn(shape, generator=generator, dtype=torch.float32).to(self.mask)

    @property
    def _layers_at_once(self) -> int:
        return max(1, CHUNK_ELEMENTS // (self.mask.numel() * (self.grid.lags + 1)))

    @cached_property
    def _offsets(self) -> Tensor:
        timeline = self.grid.timeline
        columns, coefficients = self.equation.offsets(timeline.ticks, timeline.inputs)
        offsets = self._send(coefficients.T) @ self._send(columns.T)
        return self._rows(offsets, offsets.new_zeros(1))

    @cached_property
    def own_variances(self) -> Tensor:
        """Of each unknown if all the others were known: the inverse of the precision's diagonal."""
        precision, lags = self.precision.host, self.grid.lags

        def stiffness(step: scipy.sparse.csr_array) -> Tensor:
            return self._send((step * (precision @ step)).sum(0))[:, None, None]

        # A factor is held mostly by the nodes, so their weights serve for it too.
        weights = self.weights[:1]
        cells = self.prior.clone()
        for lag, step in enumerate(self._steps):
            cells[..., lags - lag : self.length - lag] += stiffness(step) * weights
        levels = cells[..., :0]
        if self.levels:
            per_row = self.prior.clone()
            per_row[..., lags:] += stiffness(sum(self._steps[1:], self._steps[0])) * weights
            levels = self.by_subject(per_row) + self.level_prior
        return self.mask / torch.cat([cells, levels], -1).clamp(min=1e-12)

    def _linear(self, state: Tensor) -> Tensor:
        lags = self.grid.lags
        shifted = [state[..., lags - lag : self.length - lag] for lag in range(lags + 1)]
        return self.steps.times(torch.cat(shifted))

    def _pull(self, noise: Tensor) -> Tensor:
        return self.precision.times(noise).mul_(self.weights)

    def _gather(self, pull: Tensor, on_state: Tensor) -> Tensor:
        """Pass gradients in the noise and in the state on to the unknowns. Both are used up."""
        lags = self.grid.lags
        for lag, part in enumerate(self.steps.transposed_times(pull).split(self.size)):
            on_state[..., lags - lag : self.length - lag] += part
        if self.levels:
            on_state = torch.cat([on_state, -self.by_subject(on_state)], -1)
        return on_state.mul_(self.mask)

    def by_subject(self, values: Tensor) -> Tensor:
        """Sum ``(state, layers, time)`` values over each subject's rows."""
        sums = values.new_zeros(*values.shape[:2], self.levels)
        return sums.index_add_(-1, self.subjects, values)

    def _rows(self, nodes: Tensor, factors: Tensor) -> Tensor:
        """Put a row for each factor below those of the nodes, as one layer."""
        return torch.cat([nodes, factors.expand(self.size - len(nodes), nodes.shape[-1])])[:, None]

    def _send(self, array: np.ndarray) -> Tensor:
        return self.grid.send(array, self.dtype)
