"""Refit a network on given edges, with no penalty."""

from dataclasses import replace

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.blocks import batch_blocks, members
from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.data.source import SeriesSource
from torchjgse.exceptions import recording
from torchjgse.network import Coefficients
from torchjgse.pipeline.assembly import Solution, solve, solve_terms
from torchjgse.pipeline.choosing.tuning import Choice
from torchjgse.pipeline.finding.candidates import Batch, Candidates
from torchjgse.pipeline.large.rows import Rows
from torchjgse.pipeline.penalties.pilot import Pilot
from torchjgse.pipeline.penalties.posed import Posed
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

_NEGLIGIBLE = 1e-8
"""A penalty that shrinks nothing, but keeps a node that its past fixes exactly finite."""


def fit_pattern(
    source: SeriesSource,
    B: csr_array,
    Omega: csr_array,
    blocks: np.ndarray,
    settings: Settings,
    work: Work,
) -> Solution:
    """Return the most likely network whose edges are the non-zeros of ``B`` and ``Omega``.

    No edge may join two ``blocks``. If one has more than ``max_block_size`` nodes, and the strategy
    is not "dense", Omega is estimated from each node's neighbourhood.
    """
    layout, B, links = Layout.of(B), B != 0, scipy.sparse.triu(Omega != 0, 1)
    links = csr_array(links + links.T)
    settings = replace(
        settings, graphs="joint", q=None, lambda_b=None, lambda_omega=None, apart=None
    )
    if settings.strategy != "dense" and np.bincount(blocks).max() > settings.max_block_size:
        terms = scipy.sparse.hstack([csr_array(B.T), links], format="csr", dtype=np.float64)
        rows = Rows.between(source.panel(), 0, source.n)
        return solve_terms(rows, terms, blocks, Choice("l1", (0, 0)), settings, work)

    def penalty(pattern: csr_array, rows: Tensor, columns: Tensor) -> Tensor:
        both = zip(rows.cpu().numpy(), columns.cpu().numpy(), strict=True)
        free = np.stack([pattern[down][:, across].toarray() for down, across in both])
        return torch.from_numpy(np.where(free, _NEGLIGIBLE, np.inf)).to(rows.device)

    Omega = csr_array(links + scipy.sparse.eye_array(layout.p))
    groups, batches = batch_blocks(members(blocks), source.device), []
    for nodes, moments in zip(groups, source.read(groups), strict=True):
        lambda_b = penalty(B, lagged_nodes(nodes, *layout), nodes)
        posed = Posed(moments, lambda_b, penalty(Omega, nodes, nodes))
        batches.append(Batch(nodes, screened=Subnetworks(nodes, posed, Pilot(posed), settings)))
    return solve(Candidates(source, blocks, batches, [], (0, 0)), Choice("l1"), settings, work)


def without_shrinkage(network: Coefficients, source: SeriesSource) -> tuple[csr_array, csr_array]:
    """Return the most likely B and Omega that have the edges of ``network`` and no others."""
    alone = Work(dict, None, False, False)
    too_few = ValueError(
        "There are too few rows to estimate the selected edges without a penalty; "
        "fit with larger penalties."
    )
    try:
        with recording(silent=True):
            solution = fit_pattern(
                source, network.B, network.Omega, network.blocks, Settings(), alone
            )
    except ValueError:
        raise too_few from None
    if not solution.converged:
        raise too_few
    return solution.coefficients.B, solution.coefficients.Omega
