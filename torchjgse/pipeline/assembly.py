"""Fit the candidates at the chosen penalties, and put the pieces together as sparse matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.network import Coefficients
from torchjgse.pipeline.choosing.criteria import tally
from torchjgse.pipeline.choosing.tuning import Choice
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.large.fitting import SparseProblem
from torchjgse.pipeline.large.rows import Rows
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work
from torchjgse.solvers.joint import intercept_of
from torchjgse.solvers.result import REASONS, Status

Piece = dict[str, Any]
"""Some blocks' share of the answer, in plain values and host tensors that a checkpoint can hold."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The standardised network, in the sample's order of nodes."""

    coefficients: Coefficients
    converged: bool
    notes: Notes


def solve(candidates: Candidates, choice: Choice, settings: Settings, work: Work) -> Solution:
    """Fit to full tolerance. It starts afresh, so that levels passed by hand give the same fit."""
    source, batches = candidates.source, candidates.batches
    if (found := candidates.found) is not None:
        terms = found.terms(choice.penalty, settings)
        return solve_terms(found.rows, terms, candidates.blocks, choice, settings, work)

    def fit_piece(number: int) -> Piece:
        part = batches[number].pose(source, settings, screen=settings.screens(choice.penalty))
        fit = part.final(choice.penalty, choice.levels, settings.callback)
        nodes, real = part.nodes, part.moments.real
        return {
            "B": entries(fit.B, lagged_nodes(nodes, source.p, source.lags), nodes),
            "Omega": entries(fit.precision, nodes, nodes),
            "nodes": nodes[real].cpu(),
            "intercept": intercept_of(part.moments, fit.B)[real].cpu(),
            "status": int(fit.status.amax()),
            "saturated": tally([part.moments], [fit]).saturated,
        }

    # A few batches share their threads within each solve, and a logger expects one caller.
    threads = source.device.type == "cpu" and settings.strategy == "tiled" and not settings.callback
    costs = [cost(batch.nodes) for batch in batches]
    pieces = work.map("fitting", fit_piece, costs, threads=threads)
    return _assemble(pieces, candidates.blocks, Layout(source.p, source.lags))


def solve_terms(
    rows: Rows,
    terms: scipy.sparse.csr_array,
    blocks: np.ndarray,
    choice: Choice,
    settings: Settings,
    work: Work,
) -> Solution:
    """Fit these terms and no others, however many nodes they join."""

    def fit_all(_: int) -> Piece:
        problem, limits = (
            SparseProblem.pose(rows, terms, settings),
            (settings.tol, settings.max_iter),
        )
        fit = problem.fit(choice.penalty, choice.levels, None, *limits, settings.callback)
        fitted = problem.coefficients(fit, blocks)
        B, Omega = (
            [torch.from_numpy(array) for array in (matrix.data, *matrix.coords)]
            for matrix in (fitted.B.tocoo(), fitted.Omega.tocoo())
        )
        return {
            "B": B,
            "Omega": Omega,
            "nodes": torch.arange(len(blocks)),
            "intercept": torch.from_numpy(fitted.intercept),
            "status": int(Status.CONVERGED if fit.converged else Status.MAX_ITER),
            "saturated": bool(2 * np.diff(fitted.B.tocsc().indptr).max() > rows.n),
            "shrinkage": float(1 - fit.shrinkage.min(initial=1)),
        }

    piece = work.map("fitting", fit_all, [1])[0]
    solution = _assemble([piece], blocks, rows.layout)
    shrunk = f"Dependences were shrunk by up to {piece['shrinkage']:.1%} to keep Omega definite."
    return replace(solution, notes=solution.notes + decided(*[shrunk] * (piece["shrinkage"] > 0)))


def cost(nodes: Tensor) -> float:
    """Return how much work a padded batch of blocks is, beside others."""
    return len(nodes) * nodes.shape[1] ** 3


def entries(blocks: Tensor, rows: Tensor, columns: Tensor) -> list[Tensor]:
    """Return the values, rows and columns of a padded batch's non-zero entries."""
    blocks, rows, columns = blocks.cpu(), rows.cpu(), columns.cpu()
    real = (rows >= 0)[:, :, None] & (columns >= 0)[:, None, :]
    block, row, column = ((blocks != 0) & real).nonzero(as_tuple=True)
    return [blocks[block, row, column], rows[block, row], columns[block, column]]


def to_sparse(pieces: Sequence[list[Tensor]], shape: tuple[int, int]) -> scipy.sparse.csr_array:
    """Join several results of `entries` into one matrix."""
    values, rows, columns = (torch.cat(field).numpy() for field in zip(*pieces, strict=True))
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)


def _assemble(pieces: Sequence[Piece], blocks: np.ndarray, layout: Layout) -> Solution:
    p, status = layout.p, Status(max(piece["status"] for piece in pieces))
    if status in (Status.UNBOUNDED, Status.INVALID):
        raise ValueError(
            "The fit has no finite solution: the noise covariance is singular, with too few rows "
            "or copied columns for penalties this small. Raise lambda_b and lambda_omega, or leave "
            "them to be tuned."
        )
    if status != Status.CONVERGED:
        warn(f"The fit did not converge: it {REASONS[status]}.", ConvergenceWarning)
    notes = Notes()
    if any(piece["saturated"] for piece in pieces):
        notes = doubted(
            "The fit is saturated: some node has nearly as many edges as there are rows, or is "
            "a combination of others. Set higher lambda_b and lambda_omega."
        )
    intercept = np.empty(p)
    for piece in pieces:
        intercept[piece["nodes"].numpy()] = piece["intercept"].numpy()
    B = to_sparse([piece["B"] for piece in pieces], layout.shape)
    Omega = to_sparse([piece["Omega"] for piece in pieces], (p, p))
    return Solution(Coefficients(B, Omega, intercept, blocks), status == Status.CONVERGED, notes)
