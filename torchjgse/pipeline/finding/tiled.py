"""Find candidates with no p-by-p matrix: search by node, then cut where that loses nothing."""

import math

import numpy as np
import torch
from torch import Tensor

from torchjgse import decompose
from torchjgse.data.blocks import batch_blocks, members
from torchjgse.data.panel import Panel
from torchjgse.memory import require_memory
from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.finding import screening
from torchjgse.pipeline.finding.candidates import Batch, Candidates
from torchjgse.pipeline.large import fitting, placement
from torchjgse.pipeline.large.rows import Rows
from torchjgse.pipeline.large.search import search
from torchjgse.pipeline.large.terms import Found, by_pair
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

_TASK_ENTRIES = 60_000
"""Blocks are batched into tasks with about this many entries of Omega in all."""

_TUNING_NODES = 1_500
"""The penalties are tuned on a spread of blocks with about this many nodes, and used for all."""

_MOST_UNSCREENED = 3_000
"""A block that was asked for and is not to be screened is fitted densely up to this size."""

_MANY_NODES, _FEW_NEIGHBOURS = 3_000, 4
"""With more nodes and no more neighbours in Omega, even small blocks keep to the search's edges.
Dense blocks find more only where there are many weak ones."""

_MUCH_LEFT_OUT = 0.05


def require_tiled_memory(p: int, length: int, lags: int, device: torch.device) -> None:
    """Refuse at once series whose working copies, or whose edges, would not fit."""
    remedy = "use fewer rows, nodes or lags, or a larger machine."
    need = p * (4 * length * (2 * lags + 8) + 4_000 * (lags + 1))
    require_memory(need, f"A tiled fit of {p:,} nodes and {length:,} rows", remedy, device=device)


def find_candidates(panel: Panel, settings: Settings, work: Work) -> Candidates:
    """Return blocks to fit densely if all are small, and else the terms that the search found."""
    found = search(Rows.of(panel), settings, work)
    blocks, left_out, notes = _place(found, settings, work)
    if not (reason := _reason_to_stay_sparse(found, int(np.bincount(blocks).max()), settings)):
        return _in_blocks(panel, blocks, left_out, notes, settings, work)
    if settings.penalties[0] not in fitting.SHAPES:
        raise ValueError(
            f"penalty={settings.penalty!r} needs dense blocks, but {reason}. Raise that, cut with "
            "subnetworks='louvain', or leave the penalty to 'auto', which spares own lags too."
        )
    notes += decided(
        "The fit keeps to the edges that a search by node found, and estimates Omega from each "
        f"node's neighbourhood: {reason}."
    )
    if isinstance(q := settings.q, str):
        q = min((by_pair(found.evidence).nnz // 2 + 1) / max(math.comb(panel.p, 2), 1), 1)
    return Candidates(panel, blocks, [], [], (0, 0), q, left_out, notes, found.within(blocks))


def _reason_to_stay_sparse(found: Found, largest: int, settings: Settings) -> str | None:
    p, most = found.rows.layout.p, settings.max_block_size
    screened = any(map(settings.screens, settings.penalties))
    if not (screened or isinstance(settings.subnetworks, str)):
        most = max(most, _MOST_UNSCREENED)
    if largest > most:
        return f"a subnetwork of {largest} nodes is more than max_block_size"
    few = found.chosen[:, -p:].nnz <= _FEW_NEIGHBOURS * p
    if p > _MANY_NODES and few and screened and "adaptive" in settings.penalties:
        return "with few distinct edges among so many nodes, dense blocks would only cost time"
    return None


def _place(found: Found, settings: Settings, work: Work) -> tuple[np.ndarray, float, Notes]:
    """Return each node's block, and how much of the association lies between the blocks."""
    wish, graph = settings.subnetworks, by_pair(found.chosen)
    if isinstance(wish, np.ndarray):
        labels = wish
    elif isinstance(wish, int):

        def cluster(_: int) -> Tensor:
            return torch.from_numpy(decompose.spectral(graph.sqrt(), wish, seed=settings.seed))

        labels = work.map("clustering", cluster, [1])[0].numpy()
    else:
        labels = found.clusters if wish == "louvain" else placement.join(graph, found.clusters)
        labels = placement.pack_small(labels, settings.max_block_size)
    left_out = placement.share_left_out(graph, labels)
    notes = decided(
        f"Cut into {labels.max() + 1} subnetworks of up to {np.bincount(labels).max()} nodes; "
        f"{left_out:.1%} of the clear association lies between them."
        if labels.any()
        else "No subnetworks: the network is fitted as one."
    )
    if left_out > _MUCH_LEFT_OUT:
        notes += doubted(
            f"The cuts left out {left_out:.0%} of the clear association. With subnetworks='auto' "
            "the network is cut only where that loses no edge."
        )
    return labels, left_out, notes


def _in_blocks(
    panel: Panel, blocks: np.ndarray, left_out: float, notes: Notes, settings: Settings, work: Work
) -> Candidates:
    """Make every pair within a block a candidate again. Each is screened when it is fitted."""
    spread = _spread_of(blocks)
    # q is a share of all the node pairs, and GIST sees only those within blocks.
    inside = criteria.slots(np.bincount(blocks).tolist(), 1)[1]
    within = max(inside, 1) / max(math.comb(panel.p, 2), 1)
    batches = batch_blocks(spread, panel.device)
    parts = [Subnetworks.pose(nodes, panel.moments(nodes), settings) for nodes in batches]
    if isinstance(q := settings.q, str):

        def choose(_: int) -> tuple[float | None, tuple[str, ...]]:
            share, notes = screening.choose_q(parts, settings)
            return share and share * within, notes.decisions

        q, decisions = work.map("sharing", choose, [1])[0]
        notes += decided(*decisions)
    share = q / within if q else None
    # The search looked at all the pairs, so each tuned node could have had an edge to any other.
    tuned = sum(map(len, spread))
    slots = tuned * panel.p * panel.lags, tuned * (panel.p - 1) // 2
    return Candidates(
        source=panel,
        blocks=blocks,
        batches=[Batch(nodes, share) for nodes in _tasks(blocks, panel.device)],
        tuned_on=[Batch(part.nodes, share, unscreened=part) for part in parts],
        slots=slots,
        q=q,
        left_out=left_out,
        notes=notes,
    )


def _spread_of(labels: np.ndarray) -> list[np.ndarray]:
    """Return blocks of all sizes, with about `_TUNING_NODES` nodes together."""
    blocks = sorted(members(labels), key=len, reverse=True)
    stride = math.ceil(len(labels) / _TUNING_NODES)
    return blocks[min(stride, len(blocks)) // 2 :: stride] if len(blocks) > 2 else blocks


def _tasks(labels: np.ndarray, device: torch.device) -> list[Tensor]:
    batches = batch_blocks(members(labels), device)
    return [
        task
        for nodes in batches
        for task in nodes.split(max(1, _TASK_ENTRIES // nodes.shape[1] ** 2))
    ]
