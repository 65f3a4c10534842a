"""The back end for any device: batched matrix products, and no loop over nodes.

Omega is found through its dual, ``max logdet(S + U)`` over ``|U| <= lambda_omega``, by Newton
steps. Descent on Omega itself stalls when the series share a common factor.
"""

import torch
from torch import Tensor

from torchjgse.solvers.likelihood import (
    SMALLEST_NOISE,
    choose,
    diagonal,
    factorize,
    identity_like,
    invert,
    outer,
    residual_moments,
    symmetrize,
    transition_gradient,
)
from torchjgse.solvers.penalties import soft_threshold
from torchjgse.solvers.problem import Problem
from torchjgse.solvers.quadratic import minimize_in_box

_HALVINGS = 12
"""A step that is shorter still would gain nothing in this round."""


_MOST_NEWTON_STEPS = 8
"""Before B moves again. Newton's method seldom needs more."""


_ROUNDS_IN_FLOAT32 = 15
"""A problem that takes longer is ill-conditioned, and goes on in float64."""


class ProximalNewton:
    """Improve a flat batch of problems by Newton steps on Omega and then a step on B.

    Factorisations are in float64. The products between them, which are most of the work, are in
    float32 until the problem proves ill-conditioned or the tolerance is near its rounding.
    """

    def __init__(self, problem: Problem, B: Tensor, Omega: Tensor, W: Tensor, tol: float) -> None:
        self.problem, self.B, self.Omega = problem, B, Omega
        self.D, self.S = residual_moments(problem.xx, problem.xy, problem.yy, B)
        self.U = W - self.S
        self.own_penalty = torch.diag_embed(diagonal(problem.lambda_omega))
        self.bound = problem.lambda_omega - self.own_penalty
        self.U = self.U.clamp(-self.bound, self.bound)
        self.tol, self.round = tol, 0
        self.rounds = torch.zeros(len(B), dtype=torch.int64, device=B.device)

    def advance(
        self, running: Tensor, optimality: Tensor, max_iter: int
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Work on the running problems. Return B, Omega, the rounds so far, and which failed."""
        # The effort depends on the round alone, so that an item's answer does not depend on the
        # rest of its batch. Late rounds are the ill-conditioned ones.
        steps = min(6 + 4 * self.round, 150)
        rough = self.tol >= 1e-6 and self.round < _ROUNDS_IN_FLOAT32
        dtype = torch.float32 if rough else torch.float64
        self.round += 1
        self.rounds = self.rounds + running
        failed, dense = torch.zeros_like(running), self.Omega
        if self.problem.fit_omega:
            dense, failed = self._precision_step(running, steps, dtype)
        if self.B.shape[-2]:
            self._transition_step(dense, running & ~failed, steps, dtype)
        return self.B, self.Omega, self.rounds, failed

    def _transition_step(
        self, Omega: Tensor, running: Tensor, steps: int, dtype: torch.dtype
    ) -> None:
        """Within the orthant that B lies in or would move into, the l1 penalty is linear."""
        problem, gradient = self.problem, transition_gradient(self.D, Omega)
        signs = self.B.sign().where(self.B != 0, -soft_threshold(gradient, problem.lambda_b).sign())
        zero, free = torch.zeros_like(signs), problem.lambda_b == 0
        low = zero.masked_fill((signs < 0) | free, -torch.inf)
        high = zero.masked_fill((signs > 0) | free, torch.inf)
        gradient = gradient + (problem.lambda_b * signs).where(signs != 0, 0)
        B = minimize_in_box(self.B, gradient, (problem.xx, Omega), (low, high), steps, dtype)
        self.B = choose(running, B, self.B)
        self.D, self.S = residual_moments(problem.xx, problem.xy, problem.yy, self.B)

    def _precision_step(
        self, running: Tensor, steps: int, dtype: torch.dtype
    ) -> tuple[Tensor, Tensor]:
        """Move U and Omega. Return the inverse of ``S + U``, and which problems are unbounded."""
        base = self.S + self.own_penalty
        self.U, factor, logdet = self._definite_start(base, running)
        dense, unsettled = invert(factor), running & logdet.isfinite()
        # B must not be fitted to an Omega that is far from its own optimum, or the two can cycle.
        for _ in range(_MOST_NEWTON_STEPS):
            goal = minimize_in_box(
                self.U, -dense, (dense, dense), (-self.bound, self.bound), steps, dtype
            )
            before = logdet
            factor, logdet = self._search(base, symmetrize(goal), factor, logdet, unsettled)
            dense, unsettled = invert(factor), unsettled & (logdet - before > 0.01 * base.shape[-1])
            if not bool(unsettled.any()):
                break
        # Entries whose U is inside its bounds are zero at the solution: this makes them so.
        curvature = outer(diagonal(dense), diagonal(dense))
        sparse = soft_threshold(dense + self.U * curvature, self.bound * curvature)
        self.Omega = choose(running, sparse, self.Omega)
        bounded = (diagonal(dense) * diagonal(self.problem.yy)).amax(-1) < 1 / SMALLEST_NOISE
        return dense, ~(logdet.isfinite() & bounded)

    def _search(
        self, base: Tensor, goal: Tensor, factor: Tensor, logdet: Tensor, waiting: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Move U towards ``goal`` as far as raises the dual. Return the new factor and dual."""
        lowest = logdet - 1e-12 * (base.shape[-1] + logdet.abs())
        for _ in range(_HALVINGS):
            trial_factor, trial_logdet = factorize(base + goal)
            accept = waiting & (trial_logdet >= lowest)
            self.U, factor = choose(accept, goal, self.U), choose(accept, trial_factor, factor)
            logdet, waiting = trial_logdet.where(accept, logdet), waiting & ~accept
            if not bool(waiting.any()):
                break
            goal = (goal + self.U) / 2
        return factor, logdet

    def _definite_start(self, base: Tensor, running: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return a feasible U with ``base + U`` positive definite: the last one, if it still is."""
        U = self.U
        factor, logdet = factorize(base + U)
        # Otherwise shrink towards the diagonal as far as the bounds allow. An unpenalised entry
        # allows none, so if that leaves it singular, such entries are shrunk around.
        for room_at_zero in (0.0, 1.0):
            if not bool((running & logdet.isinf()).any()):
                break
            off_diagonal = base * (1 - identity_like(base))
            room = (self.bound / off_diagonal.abs()).where(self.bound > 0, room_at_zero)
            share = room.where(off_diagonal != 0, 1).amin((-2, -1), keepdim=True).clamp(max=1)
            U = choose(logdet.isfinite(), U, (-share * off_diagonal).clamp(-self.bound, self.bound))
            factor, logdet = factorize(base + U)
        return U, factor, logdet
