"""Fit subnetworks at the chosen penalties, and put the pieces together as sparse matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.data.moments import lagged_nodes
from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.pipeline.criteria import tally
from torchjgse.pipeline.network import Network
from torchjgse.pipeline.settings import Record, Settings
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.solvers.joint import intercept_of
from torchjgse.solvers.result import REASONS, Status

Piece = dict[str, Any]
"""Some blocks' share of the answer, in plain values and host tensors that a checkpoint can hold."""


def fit_piece(
    part: Subnetworks, penalty: str, levels: tuple[float, float], settings: Settings, p: int
) -> Piece:
    """Fit to full tolerance. It starts afresh, so that levels passed by hand give the same fit."""
    part = part if settings.screens(penalty) else part.unscreened
    fit = part.fit(penalty, levels, None, tol=settings.tol, max_iter=settings.max_iter)
    nodes, real = part.nodes, part.moments.real
    return {
        "B": entries(fit.B, lagged_nodes(nodes, p, part.moments.lags), nodes),
        "Omega": entries(fit.precision, nodes, nodes),
        "nodes": nodes[real].cpu(),
        "intercept": intercept_of(part.moments, fit.B)[real].cpu(),
        "status": int(fit.status.amax()),
        "saturated": tally([part.moments], [fit]).saturated,
    }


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


def assemble(pieces: Sequence[Piece], labels: np.ndarray, lags: int, record: Record) -> Network:
    """Join the pieces, and record whether they all converged."""
    p, status = len(labels), Status(max(piece["status"] for piece in pieces))
    if status in (Status.UNBOUNDED, Status.INVALID):
        raise ValueError(
            "The fit has no finite solution: the noise covariance is singular, with too few rows "
            "or copied columns for penalties this small. Raise lambda_b and lambda_omega, or leave "
            "them to be tuned."
        )
    record.converged = status == Status.CONVERGED
    if not record.converged:
        warn(f"The fit did not converge: it {REASONS[status]}.", ConvergenceWarning)
    if any(piece["saturated"] for piece in pieces):
        record.warnings.append(
            "The fit is saturated: some node has nearly as many edges as there are rows, or is "
            "a combination of others. Set higher lambda_b and lambda_omega."
        )
    intercept = np.empty(p)
    for piece in pieces:
        intercept[piece["nodes"].numpy()] = piece["intercept"].numpy()
    B = to_sparse([piece["B"] for piece in pieces], (lags * p, p))
    return Network(B, to_sparse([piece["Omega"] for piece in pieces], (p, p)), intercept, labels)
