"""The back end for any device: batched matrix products, and no loop over nodes.

Omega is found through its dual, ``max logdet(S + U)`` over ``|U| <= lambda_omega``, by Newton
steps. Descent on Omega itself stalls when the series share a common factor.
"""

import torch
from torch import Tensor

from torchjgse.solvers.kernels import SMALLEST_NOISE
from torchjgse.solvers.likelihood import (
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
from torchjgse.solvers.quadratic import minimize_quadratic

_HALVINGS = 12


class ProximalNewton:
    """Improve a flat batch of problems by one Newton step on Omega and one B step at a time."""

    def __init__(self, problem: Problem, B: Tensor, Omega: Tensor, W: Tensor, tol: float) -> None:
        self.problem, self.B, self.Omega = problem, B, Omega
        self.D, self.S = residual_moments(problem.xx, problem.xy, problem.yy, B)
        self.U = W - self.S
        self.own_penalty = torch.diag_embed(diagonal(problem.lambda_omega))
        self.bound = problem.lambda_omega - self.own_penalty
        self.U = self.U.clamp(-self.bound, self.bound)
        # Factorisations stay in float64. The products between them can be in float32 unless the
        # tolerance is near its rounding.
        self.dtype = torch.float32 if tol >= 1e-5 else torch.float64
        self.round = 0
        self.rounds = torch.zeros(len(B), dtype=torch.int64, device=B.device)

    def advance(
        self, running: Tensor, optimality: Tensor, max_iter: int
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Work on the running problems. Return B, Omega, the rounds so far, and which failed."""
        problem = self.problem
        # The number of steps depends on the round alone, so that an item's answer does not
        # depend on the rest of its batch. Late rounds are the ill-conditioned ones.
        steps = min(6 + 4 * self.round, 100)
        self.round += 1
        self.rounds = self.rounds + running
        failed, dense = torch.zeros_like(running), self.Omega
        if problem.fit_omega:
            dense, sparse, failed = self._precision_step(steps, running)
            self.Omega = choose(running, sparse, self.Omega)
        if self.B.shape[-2]:
            gradient = transition_gradient(self.D, dense)
            B = minimize_quadratic(
                self.B, gradient, problem.xx, dense, problem.lambda_b,
                box=False, steps=steps, dtype=self.dtype,
            )  # fmt: skip
            self.B = choose(running & ~failed, B, self.B)
            self.D, self.S = residual_moments(problem.xx, problem.xy, problem.yy, self.B)
        return self.B, self.Omega, self.rounds, failed

    def _precision_step(self, steps: int, running: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Take a dual step. Return the inverse of ``S + U``, its sparse form, and the failures."""
        base = self.S + self.own_penalty
        U, factor, logdet = self._definite_start(base, running)
        dense = invert(factor)
        goal = minimize_quadratic(
            U, -dense, dense, dense, self.bound, box=True, steps=steps, dtype=self.dtype
        )
        goal = symmetrize(goal).clamp(-self.bound, self.bound)
        waiting = running & logdet.isfinite()
        for _ in range(_HALVINGS):
            trial_factor, trial_logdet = factorize(base + goal)
            accept = waiting & (trial_logdet >= logdet - 1e-12 * (base.shape[-1] + logdet.abs()))
            U, factor = choose(accept, goal, U), choose(accept, trial_factor, factor)
            waiting = waiting & ~accept
            if not bool(waiting.any()):
                break
            goal = (goal + U) / 2
        self.U, dense = U, invert(factor)
        # Entries whose U is inside its bounds are zero at the solution: this makes them so.
        curvature = outer(diagonal(dense), diagonal(dense))
        sparse = soft_threshold(dense + U * curvature, self.bound * curvature)
        bounded = (diagonal(dense) * diagonal(self.problem.yy)).amax(-1) < 1 / SMALLEST_NOISE
        return dense, sparse, ~(logdet.isfinite() & bounded)

    def _definite_start(self, base: Tensor, running: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return a feasible U with ``base + U`` positive definite: the last one, if it still is."""
        U = self.U
        factor, logdet = factorize(base + U)
        if bool((running & logdet.isinf()).any()):
            off_diagonal = base * (1 - identity_like(base))
            room = (self.bound / off_diagonal.abs()).where(self.bound > 0, 1)
            shrunk = -off_diagonal * room.amin((-2, -1), keepdim=True).clamp(max=1)
            U = choose(logdet.isfinite(), U, shrunk.clamp(-self.bound, self.bound))
            factor, logdet = factorize(base + U)
        return U, factor, logdet
