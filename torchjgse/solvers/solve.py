"""Run a back end until its answer passes the optimality test."""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from torchjgse.options import check_choice, check_count, check_number
from torchjgse.solvers.interrupts import raise_if_stopped
from torchjgse.solvers.likelihood import (
    choose,
    diagonal,
    factorize,
    identity_like,
    invert,
    is_definite,
    outer,
    residual_moments,
)
from torchjgse.solvers.precision_guard import full_precision
from torchjgse.solvers.problem import Problem
from torchjgse.solvers.result import Callback, Result, Status, blank_invalid, progress_of
from torchjgse.solvers.torch_backend import ProximalNewton

BACKENDS = ("auto", "numba", "torch")
_PATIENCE = 30
"""How many checks in a row may improve neither the objective nor the optimality measure."""

_MARGIN = 1e-6
"""A smaller eigenvalue, at unit diagonal, counts as zero: rounding can hide it from Cholesky."""

Start = tuple[Tensor, Tensor, Tensor | None]
"""B, a positive definite Omega, and Omega's inverse if it is at hand."""


class Backend(Protocol):
    """Improves a flat batch of problems, from a start."""

    def advance(
        self, running: Tensor, optimality: Tensor, max_iter: int
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Work on the running problems. Return B, Omega, the rounds so far, and which failed."""


@torch.no_grad()
def solve(
    problem: Problem,
    start: Start | None = None,
    *,
    tol: float = 1e-4,
    max_iter: int = 1000,
    backend: str = "auto",
    valid: Tensor | None = None,
    callback: Callback | None = None,
) -> Result:
    """Solve each problem of a batch, and give each a status. Nothing is raised or warned of.

    The precision returned is positive definite whatever the status, except at invalid items:
    those with moments that are not finite or not positive, and those that ``valid`` rules out.
    ``callback`` gets a `Progress` after each test of optimality.
    """
    check_number("tol", tol)
    check_count("max_iter", max_iter)
    max_iter = min(max_iter, torch.iinfo(torch.int64).max)  # The back ends count in int64.
    device, batch = problem.yy.device, problem.yy.shape[:-2]
    backend_type = _pick_backend(backend, device)

    def flatten(matrices: Tensor) -> Tensor:
        return matrices.detach().reshape(batch.numel(), *matrices.shape[-2:])

    problem = problem.map(flatten)
    variances = torch.cat([diagonal(problem.xx), diagonal(problem.yy)], -1)
    usable = ((variances > 0) & variances.isfinite()).all(-1)
    if valid is not None:
        usable &= valid.reshape(-1)
    all_usable = bool(usable.all())
    if not all_usable:
        problem = problem.neutralized(usable)
    if start is not None:
        B, Omega, W = start
        start = flatten(B), flatten(Omega), None if W is None else flatten(W)
    with full_precision(device):
        improver = backend_type(problem, *_starting_point(problem, start), tol)
        result = _iterate(problem, improver, usable, tol, max_iter, callback)
    if not all_usable:
        result = blank_invalid(result)
    return result.map(lambda tensor: tensor.reshape(batch + tensor.shape[1:]))


def warm_start(problem: Problem, earlier: Result) -> Start:
    """Start from an earlier answer, or without edges for the items that had none."""
    for found, wanted in ((earlier.precision, problem.yy), (earlier.B, problem.xy)):
        if wanted.numel() and found.shape != wanted.shape:
            raise ValueError(f"start has shape {tuple(found.shape)}, not {tuple(wanted.shape)}.")
    B = earlier.B if problem.xy.numel() else problem.xy
    Omega, variances = earlier.precision.detach().to(problem.yy), diagonal(problem.yy.detach())
    independent = torch.diag_embed((1 / variances).where(variances > 0, 1))
    return B.detach().to(Omega), choose(is_definite(Omega), Omega, independent), None


def _pick_backend(backend: str, device: torch.device) -> Callable[..., Backend]:
    check_choice("backend", backend, BACKENDS)
    if backend == "numba" and device.type != "cpu":
        raise ValueError(f"backend='numba' needs CPU tensors, got {device}; use backend='torch'.")
    if backend == "torch" or device.type != "cpu":
        return ProximalNewton
    from torchjgse.solvers.numba_backend import CoordinateDescent  # Numba is slow to import.

    return CoordinateDescent


def _starting_point(problem: Problem, start: Start | None) -> tuple[Tensor, Tensor, Tensor]:
    if start is None:
        B, Omega, W = torch.zeros_like(problem.xy), *_independent(problem, problem.yy)
    else:
        B, Omega = start[0].masked_fill(problem.lambda_b.isinf(), 0), start[1]
        W = invert(factorize(Omega)[0]) if start[2] is None else start[2]
        if problem.fit_omega:
            Omega = Omega.masked_fill(problem.lambda_omega.isinf(), 0)
    if B.shape[-2] and bool((free := (problem.lambda_b == 0).flatten(1).all(-1)).any()):
        # Without a penalty B is the least-squares fit, which descent would approach only slowly.
        factor, logdet = factorize(problem.xx)
        B = choose(free & logdet.isfinite(), torch.cholesky_solve(problem.xy, factor), B)
        if problem.fit_omega:
            S = residual_moments(problem.xx, problem.xy, problem.yy, B)[1]
            factor, logdet = factorize(S)
            free &= (problem.lambda_omega == 0).flatten(1).all(-1) & logdet.isfinite()
            Omega, W = choose(free, invert(factor), Omega), choose(free, S, W)
    return B, Omega, W


def _independent(problem: Problem, S: Tensor) -> tuple[Tensor, Tensor]:
    """Return the best Omega that has no edge, and its inverse."""
    variances = diagonal(S) + diagonal(problem.lambda_omega)
    return torch.diag_embed(1 / variances), torch.diag_embed(variances)


def _iterate(
    problem: Problem,
    improver: Backend,
    usable: Tensor,
    tol: float,
    max_iter: int,
    callback: Callback | None,
) -> Result:
    running = usable
    optimality = torch.full_like(running, torch.inf, dtype=torch.float64)
    best_optimality = best_objective = optimality
    status = torch.full_like(running, int(Status.INVALID), dtype=torch.int64)
    idle = torch.zeros_like(status)
    while True:
        raise_if_stopped()
        B, Omega, iterations, failed = improver.advance(running, optimality, max_iter)
        covariance, loss, optimality = problem.certify(B, Omega)
        objective = 2 * loss + problem.penalty(B, Omega)
        if callback is not None:
            callback(progress_of(iterations, objective, B, Omega, usable))
        converged = (optimality <= tol) & ~failed
        status = status.masked_fill(running & converged, int(Status.CONVERGED))
        running = running & ~converged
        if not bool(running.any()):
            break
        better = (optimality < best_optimality) | (objective < best_objective) | loss.isinf()
        idle = (idle + 1).masked_fill(better, 0)
        best_optimality = best_optimality.fmin(optimality)
        best_objective = best_objective.fmin(objective)
        for reason, applies in (
            (Status.UNBOUNDED, failed),
            (Status.MAX_ITER, iterations >= max_iter),
            (Status.STALLED, idle >= _PATIENCE),
        ):
            status = status.masked_fill(running & applies, int(reason))
            running = running & ~applies
        if not bool(running.any()):
            break
    if not bool(loss.isfinite().all()):
        # An unfinished sparse iterate need not be positive definite; never hand one out.
        B = B.where(B.isfinite(), 0)
        Omega = choose(loss.isfinite(), Omega, _make_definite(problem, Omega))
        covariance, loss, optimality = problem.certify(B, Omega)
        objective = 2 * loss + problem.penalty(B, Omega)
    return Result(B, Omega, covariance, loss, objective, optimality, iterations, status)


def _make_definite(problem: Problem, Omega: Tensor) -> Tensor:
    sound = Omega.isfinite().flatten(1).all(-1) & (diagonal(Omega) > 0).all(-1)
    return shrink_to_definite(choose(sound, Omega, _independent(problem, problem.yy)[0]))


def shrink_to_definite(Omega: Tensor) -> Tensor:
    """Scale the off-diagonal of indefinite matrices down until they are positive definite."""
    unit = diagonal(Omega).rsqrt()
    scaled = Omega * outer(unit, unit)
    if bool(is_definite(scaled - _MARGIN * identity_like(Omega)).all()):
        return Omega
    smallest = torch.linalg.eigvalsh(scaled)[..., :1, None]
    share = (0.95 / (1 - smallest)).where(smallest < _MARGIN, 1)
    return Omega.where(identity_like(Omega).bool(), Omega * share)
