"""Run FLOG to full tolerance: on dense blocks where they are small, and else on lists of edges."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.blocks import batch_blocks, members
from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.data.moments import Moments
from torchjgse.data.panel import Panel
from torchjgse.data.rows import Rows
from torchjgse.exceptions import ConvergenceWarning, recording, warn
from torchjgse.fit.configure import MOST_DENSE
from torchjgse.fit.criteria import tally
from torchjgse.fit.penalties.posed import NOISE_FLOOR
from torchjgse.fit.solution import Solution, Task
from torchjgse.linalg.sparse import at, row_of_each, with_values
from torchjgse.network import Coefficients
from torchjgse.notes import decided, doubted
from torchjgse.solvers.joint import intercept_of, solve_joint
from torchjgse.solvers.likelihood import diagonal, residual_moments
from torchjgse.solvers.result import REASONS, Result, Status
from torchjgse.solvers.sparse.flog import SparseProblem, SparseResult

_TASK_ENTRIES = 60_000
"""Blocks are batched into tasks with about this many entries of Omega in all."""

_NEGLIGIBLE = 1e-8
"""A penalty that shrinks nothing, but keeps a node that its past fixes exactly finite."""

_FEW_NODES, _FEW_ROUNDS = 50, 100
"""Torch alone mostly fits so few nodes' edges in so many rounds, and then a first fit need not wait
for the compiler. Where it does not, the compiled kernels start afresh."""

Piece = dict[str, Any]
"""Some blocks' share of the answer, in plain values and host tensors that a checkpoint can hold."""


class Edges(NamedTuple):
    """The positive penalties on the only entries that may be edges, and a B to start from.

    ``lambda_omega`` is symmetric, with no diagonal. There the penalty is a share ``ridge`` of each
    noise variance, which keeps a fit finite and quick where some noise follows from the rest.
    """

    lambda_b: csr_array
    lambda_omega: csr_array
    start: csr_array
    ridge: float = 0.0

    @classmethod
    def unpenalised(cls, B: csr_array, Omega: csr_array, start: csr_array) -> "Edges":
        """Take the non-zeros of ``B`` and of ``Omega``'s upper triangle."""
        upper = scipy.sparse.triu(Omega != 0, 1)
        return cls(_NEGLIGIBLE * (B != 0), _NEGLIGIBLE * csr_array(upper + upper.T), start)


def solve_edges(task: Task, edges: Edges, blocks: np.ndarray, rows: Rows | None = None) -> Solution:
    """Fit these edges, of which none joins two ``blocks``. ``rows`` may have been read already."""
    source, settings = task.source, task.settings
    limits: dict[str, Any] = {"tol": settings.tol, "max_iter": settings.max_iter}
    limits["callback"] = settings.callback
    if needs_lists(task, blocks):
        drives, links = csr_array(edges.lambda_b.T).sorted_indices(), edges.lambda_omega
        links = links.sorted_indices()
        start = at(edges.start, drives.indices, row_of_each(drives))

        def solve_all() -> SparseResult:
            ranks = with_values(links, 1 / links.data)
            problem = SparseProblem(rows or Rows.of(source), drives, ranks)
            return problem.solve(lambda _: (drives.data, links.data), start, **limits)

        return solve_lists(task, solve_all, blocks)

    def solve_batch(nodes: Tensor) -> tuple[Moments, Result]:
        moments = source.read([nodes])[0]
        posed = pose_edges(edges, nodes, moments)
        if settings.backend == "auto" and source.p <= _FEW_NODES and settings.callback is None:
            rounds = min(_FEW_ROUNDS, settings.max_iter)
            fit = solve_joint(moments, *posed, backend="torch", tol=settings.tol, max_iter=rounds)
            if bool(fit.converged.all()):
                return moments, fit
        return moments, solve_joint(moments, *posed, backend=settings.backend, **limits)

    batches = batches_of(blocks, source.device)
    return solve_blocks(task, batches, lambda number: solve_batch(batches[number]), blocks)


def without_shrinkage(fitted: Coefficients, task: Task) -> Coefficients:
    """Return the most likely network that has the edges of ``fitted`` and no others."""
    edges = Edges.unpenalised(fitted.B, fitted.Omega, fitted.B)
    with suppress(ValueError), recording(silent=True):
        if (solution := solve_edges(task, edges, fitted.blocks)).converged:
            return solution.coefficients
    raise ValueError(
        "There are too few rows to estimate the selected edges without a penalty; fit with larger "
        "penalties."
    )


def refit_all(
    fitted: Coefficients, sources: Sequence[Panel], task: Task
) -> list[Coefficients | None]:
    """Return `without_shrinkage` on each of several sources, or None where that fails.

    All start from ``fitted``. A network of dense size is solved for all of them in one batch.
    """
    settings, p = task.settings, fitted.layout.p
    if p > settings.max_block_size:
        refits: list[Coefficients | None] = [None] * len(sources)
        for number, source in enumerate(sources):
            with suppress(ValueError):
                refits[number] = without_shrinkage(fitted, task._replace(source=source))
        return refits
    nodes = torch.arange(p, device=task.source.device)
    moments = Moments.stack([source.moments(nodes) for source in sources])
    edges = Edges.unpenalised(fitted.B, fitted.Omega, fitted.B)
    limits: dict[str, Any] = {"tol": settings.tol, "max_iter": settings.max_iter}
    fits = solve_joint(
        moments, *pose_edges(edges, nodes[None], moments), backend=settings.backend, **limits
    )
    fields = fits.B, fits.precision, intercept_of(moments, fits.B), fits.converged
    return [
        Coefficients(csr_array(B), csr_array(Omega), intercept, fitted.blocks)
        if converged
        else None
        for B, Omega, intercept, converged in zip(
            *(own.cpu().numpy() for own in fields), strict=True
        )
    ]


def needs_lists(task: Task, blocks: np.ndarray) -> bool:
    """Return whether dense matrices of these blocks would take too much room or time."""
    too_large = np.bincount(blocks).max() > task.settings.max_block_size or len(blocks) > MOST_DENSE
    return task.settings.strategy != "dense" and bool(too_large)


def pose_edges(
    edges: Edges, nodes: Tensor, moments: Moments
) -> tuple[Tensor, Tensor, tuple[Tensor, Tensor, Tensor]]:
    """Return both dense penalties of a padded batch of blocks, and the start."""
    rows = lagged_nodes(nodes, *Layout.of(edges.lambda_b))
    lambda_b, B = (_gathered(matrix, rows, nodes) for matrix in (edges.lambda_b, edges.start))
    lambda_omega, B = (
        _gathered(edges.lambda_omega, nodes, nodes),
        (B * (lambda_b > 0)).expand_as(moments.xy),
    )
    lambda_b, lambda_omega = (own.where(own > 0, torch.inf) for own in (lambda_b, lambda_omega))
    noise = diagonal(residual_moments(moments.xx, moments.xy, moments.yy, B)[1]).clamp(min=0)
    own = edges.ridge * noise + NOISE_FLOOR * diagonal(moments.yy)
    lambda_omega = lambda_omega.expand_as(moments.yy).diagonal_scatter(
        own * moments.real, 0, -2, -1
    )
    return (
        lambda_b,
        lambda_omega,
        (B, torch.diag_embed(1 / (noise + own)), torch.diag_embed(noise + own)),
    )


def batches_of(blocks: np.ndarray, device: torch.device) -> list[Tensor]:
    """Return the nodes of each task, as padded batches of blocks."""
    return [
        part
        for nodes in batch_blocks(members(blocks), device)
        for part in nodes.split(max(1, _TASK_ENTRIES // nodes.shape[1] ** 2))
    ]


def solve_blocks(
    task: Task,
    batches: Sequence[Tensor],
    solve_batch: Callable[[int], tuple[Moments, Result]],
    blocks: np.ndarray,
) -> Solution:
    """Solve each batch of dense blocks by its number, and put the answers together."""
    source, settings = task.source, task.settings

    def piece(number: int) -> Piece:
        nodes, (moments, fit) = batches[number], solve_batch(number)
        return {
            "B": _entries(fit.B, lagged_nodes(nodes, source.p, source.lags), nodes),
            "Omega": _entries(fit.precision, nodes, nodes),
            "nodes": nodes[moments.real].cpu(),
            "intercept": intercept_of(moments, fit.B)[moments.real].cpu(),
            "status": int(fit.status.amax()),
            "saturated": tally([moments], [fit]).saturated,
            "shrinkage": 0.0,
        }

    # A few batches share their threads within each solve, and a logger expects one caller.
    threads = source.device.type == "cpu" and settings.strategy == "tiled" and not settings.callback
    costs = [len(nodes) * nodes.shape[1] ** 3 for nodes in batches]
    pieces = task.work.map("fitting", piece, costs, threads=threads)
    return _assemble(pieces, blocks, Layout(source.p, source.lags))


def solve_lists(task: Task, solve_all: Callable[[], SparseResult], blocks: np.ndarray) -> Solution:
    """Solve the whole network as one task."""

    def piece(_: int) -> Piece:
        fit = solve_all()
        B, Omega = (
            [torch.from_numpy(array[matrix.data != 0]) for array in (matrix.data, *matrix.coords)]
            for matrix in (fit.A.T.tocoo(), fit.Omega.tocoo())
        )
        return {
            "B": B,
            "Omega": Omega,
            "nodes": torch.arange(len(blocks), device="cpu"),
            "intercept": torch.from_numpy(fit.intercept),
            "status": int(Status.CONVERGED if fit.converged else Status.MAX_ITER),
            "saturated": bool(2 * (fit.A != 0).sum(1).max() > task.source.n),
            "shrinkage": fit.shrinkage,
        }

    layout = Layout(task.source.p, task.source.lags)
    return _assemble(task.work.map("fitting", piece, [1]), blocks, layout)


def _gathered(matrix: csr_array, rows: Tensor, columns: Tensor) -> Tensor:
    """Return the dense blocks of a sparse matrix. Padding is zero."""
    down, across = (own.flatten().cpu().numpy() for own in (rows, columns))
    found = matrix[down][:, across].tocoo()
    (block, row), (other, column) = (
        divmod(found.row, rows.shape[1]),
        divmod(found.col, columns.shape[1]),
    )
    real = (block == other) & (down[found.row] >= 0) & (across[found.col] >= 0)
    dense = np.zeros((*rows.shape, columns.shape[1]))
    dense[block[real], row[real], column[real]] = found.data[real]
    return torch.from_numpy(dense).to(rows.device)


def _entries(blocks: Tensor, rows: Tensor, columns: Tensor) -> list[Tensor]:
    """Return the values, rows and columns of a padded batch's non-zero entries."""
    blocks, rows, columns = blocks.cpu(), rows.cpu(), columns.cpu()
    real = (rows >= 0)[:, :, None] & (columns >= 0)[:, None, :]
    block, row, column = ((blocks != 0) & real).nonzero(as_tuple=True)
    return [blocks[block, row, column], rows[block, row], columns[block, column]]


def _joined(pieces: Sequence[list[Tensor]], shape: tuple[int, int]) -> csr_array:
    values, rows, columns = (torch.cat(field).numpy() for field in zip(*pieces, strict=True))
    return csr_array((values, (rows, columns)), shape=shape)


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
    shrinkage = max(piece["shrinkage"] for piece in pieces)
    shrunk = f"Dependences were shrunk by up to {shrinkage:.1%} to keep Omega definite."
    notes = decided(*[shrunk] * (shrinkage > 0))
    if any(piece["saturated"] for piece in pieces):
        notes += doubted(
            "The fit is saturated: some node has nearly as many edges as there are rows, or is "
            "a combination of others. Set higher lambda_b and lambda_omega."
        )
    intercept = np.empty(p)
    for piece in pieces:
        intercept[piece["nodes"].numpy()] = piece["intercept"].numpy()
    B = _joined([piece["B"] for piece in pieces], layout.shape)
    Omega = _joined([piece["Omega"] for piece in pieces], (p, p))
    return Solution(Coefficients(B, Omega, intercept, blocks), status == Status.CONVERGED, notes)
