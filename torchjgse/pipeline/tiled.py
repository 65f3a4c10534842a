"""Find candidates with no p-by-p matrix: tiles of node pairs, then blocks of bounded size."""

import math
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse import decompose
from torchjgse.data.blocks import batch_blocks, members
from torchjgse.data.memory import require_memory
from torchjgse.data.panel import Panel, unit_rows
from torchjgse.pipeline import criteria, placement, screening, tiles
from torchjgse.pipeline.assembly import cost, entries, to_sparse
from torchjgse.pipeline.candidates import Batch, Candidates
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.pipeline.work import Work

_TASK_ENTRIES = 60_000
"""Blocks are batched into tasks with about this many entries of Omega in all."""

_TUNING_NODES = 1_500
"""The penalties are tuned on a spread of blocks with about this many nodes, and used for all."""

_CLEAR = 0.002
"""Association is clear above the bar that this many of a node's partners pass by chance."""

_MUCH_LEFT_OUT = 0.05


def require_tiled_memory(p: int, length: int, lags: int, device: torch.device) -> None:
    """Refuse at once series whose working copies, or whose blocks, would not fit."""
    remedy = "use fewer rows, nodes or lags, or a larger machine."
    need = p * (4 * length * (2 * lags + 4) + 8_000 * (lags + 1))
    require_memory(need, f"A tiled fit of {p:,} nodes and {length:,} rows", remedy, device=device)


def find_candidates(panel: Panel, settings: Settings, work: Work) -> Candidates:
    """Place the nodes in blocks, each of which is screened when it is fitted."""
    blocks, left_out, notes = _place(panel, settings, work)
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
    return Candidates(
        source=panel,
        blocks=blocks,
        batches=[Batch(nodes, share) for nodes in _tasks(blocks, panel.device)],
        tuned_on=[Batch(part.nodes, share, unscreened=part) for part in parts],
        slots=criteria.slots([len(block) for block in spread], panel.lags),
        q=q,
        left_out=left_out,
        notes=notes,
    )


def _place(panel: Panel, settings: Settings, work: Work) -> tuple[np.ndarray, float, Notes]:
    """Return each node's block, and how much of the association lies between the blocks."""
    past, wish, most = panel.past(), settings.subnetworks, settings.max_block_size
    if isinstance(wish, np.ndarray):
        labels = wish
    else:
        graph = tiles.strongest_pairs("screening", past, panel.innovations(past), work)
        labels = work.map("clustering", lambda _: _cluster(graph, settings), [1])[0].numpy()
    evidence, notes = _evidence(panel, past, labels, settings, work), Notes()
    if isinstance(wish, str):
        first, labels = labels, placement.mend(evidence, labels, most)
        moved = sum(len(nodes) - np.bincount(labels[nodes]).max() for nodes in members(first))
        notes += decided(f"Checking against the fitted residuals moved {moved} nodes.")
        labels = placement.pack_small(labels, most)
    bar = tiles.chance_bar(_CLEAR, panel.p, panel.lags)
    left_out = placement.share_left_out(evidence, labels, bar)
    notes += decided(
        f"Cut into {labels.max() + 1} subnetworks of up to {np.bincount(labels).max()} nodes, as "
        f"the tiled strategy must; {left_out:.1%} of the clear association lies between them."
    )
    if left_out > _MUCH_LEFT_OUT:
        notes += doubted(
            f"The cuts left out {left_out:.0%} of the clear association, as happens under a "
            "common factor or when there are no blocks. Regress the factor out first, raise "
            "max_block_size, or use strategy='dense'."
        )
    return labels, left_out, notes


def _cluster(graph: scipy.sparse.csr_array, settings: Settings) -> Tensor:
    if isinstance(settings.subnetworks, int):
        return torch.from_numpy(decompose.spectral(graph, settings.subnetworks, seed=settings.seed))
    return torch.from_numpy(
        placement.bounded_clusters(graph, settings.max_block_size, settings.seed)
    )


def _evidence(
    panel: Panel, past: Tensor, labels: np.ndarray, settings: Settings, work: Work
) -> scipy.sparse.csr_array:
    """Return squared statistics: of pilot edges within blocks, and of what they leave between."""
    tasks = _tasks(labels, past.device)

    def pilot(task: int) -> dict[str, Any]:
        nodes = tasks[task]
        part = Subnetworks.pose(nodes, panel.moments(nodes), settings)
        X, Y = panel.pairs(nodes)
        residuals = unit_rows((Y - X @ part.pilot.fit.B).mT[nodes >= 0].float())
        return {"edges": entries(part.pilot.statistics(), nodes, nodes), "noise": residuals.cpu()}

    pilots = work.map("piloting", pilot, list(map(cost, tasks)), threads=past.is_cpu)
    noise = torch.empty_like(past[0])
    for nodes, result in zip(tasks, pilots, strict=True):
        noise[nodes[nodes >= 0]] = result.pop("noise").to(past.device)
    inside = to_sparse([result["edges"] for result in pilots], (len(labels), len(labels)))
    return inside + tiles.strongest_pairs("checking", past, noise, work, apart=labels)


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
