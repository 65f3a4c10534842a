"""The CPU back end: hands each problem of a batch to the compiled kernels."""

import numpy as np
import torch
from torch import Tensor

from torchjgse.solvers import kernels
from torchjgse.solvers.interrupts import raise_if_stopped, thread_watch
from torchjgse.solvers.likelihood import diagonal, identity_like
from torchjgse.solvers.problem import Problem
from torchjgse.solvers.threads import thread_count, thread_map

_WORTH_THREADS = 20_000
"""Below this many entries in a batch, starting threads costs more than it saves."""


class CoordinateDescent:
    """Improve a flat batch of problems by block coordinate descent, several rounds at a time."""

    def __init__(self, problem: Problem, B: Tensor, Omega: Tensor, W: Tensor, tol: float) -> None:
        data = (problem.xx, problem.xy.mT, problem.yy, problem.lambda_b.mT, problem.lambda_omega)
        beta = identity_like(Omega) - Omega / diagonal(Omega)[..., None]
        self.data = [np.ascontiguousarray(tensor.numpy()) for tensor in data]
        self.state = [np.array(tensor.numpy(), order="C") for tensor in (B.mT, Omega, W, beta)]
        self.fit_omega, self.tol = problem.fit_omega, tol
        self.change = np.full(len(B), 0.1)
        self.rounds = np.zeros(len(B), dtype=np.int64)

    def advance(
        self, running: Tensor, optimality: Tensor, max_iter: int
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Work on the running problems. Return B, Omega, the rounds so far, and which failed.

        The kernels stop on the size of their changes. Where the true ``optimality`` of their last
        answer shows that this was too early, they go on for as much further as it calls for.
        """
        shortfall = np.clip(0.5 * self.tol / np.maximum(optimality.numpy(), self.tol), 0.01, 0.5)
        goals = np.where(self.rounds == 0, 0.25 * self.tol, self.change * shortfall)
        indefinite = np.isinf(optimality.numpy()) & (self.rounds > 0)

        def solve(items: np.ndarray) -> None:
            for item in items:
                rounds, self.change[item] = kernels.alternate(
                    *(array[item] for array in self.data),
                    *(array[item] for array in self.state),
                    self.fit_omega,
                    bool(indefinite[item]),
                    self.change[item],
                    goals[item],
                    max_iter - self.rounds[item],
                    thread_watch(),
                )
                raise_if_stopped()
                self.rounds[item] += rounds

        items = np.flatnonzero(running.numpy())
        if len(items) > 1 and self.state[1].size > _WORTH_THREADS:
            thread_map(solve, np.array_split(items, min(len(items), 4 * thread_count())))
        else:
            solve(items)
        outputs = (
            self.state[0].transpose(0, 2, 1),
            self.state[1],
            self.rounds,
            np.isinf(self.change),
        )
        B, Omega, rounds, failed = (
            torch.from_numpy(np.array(array, order="C")) for array in outputs
        )
        return B, Omega, rounds, failed
