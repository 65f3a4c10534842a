"""The pipeline for networks too large for a p-by-p matrix: tiles, then blocks."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse import decompose
from torchjgse.data.blocks import batch_blocks, members
from torchjgse.data.memory import require_memory
from torchjgse.data.panel import Panel, unit_rows
from torchjgse.data.sample import Sample
from torchjgse.pipeline import criteria, placement, screening, tiles
from torchjgse.pipeline.assembly import Piece, assemble, entries, fit_piece, to_sparse
from torchjgse.pipeline.folds import Fold, Span
from torchjgse.pipeline.network import Network
from torchjgse.pipeline.settings import Record, Settings
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.pipeline.tuning import Tuner
from torchjgse.pipeline.work import Work

_TASK_ENTRIES = 60_000
"""Blocks are batched into tasks with about this many entries of Omega in all."""

_TUNING_NODES = 1_500
"""The penalties are tuned on a spread of blocks with about this many nodes, and used for all."""

_MUCH_LEFT_OUT = 0.05


def require_tiled_memory(p: int, length: int, lags: int) -> None:
    """Refuse at once series whose working copies, or whose blocks, would not fit."""
    remedy = "use fewer rows, nodes or lags, or a larger machine."
    need = p * (4 * length * (2 * lags + 4) + 8_000 * (lags + 1))
    require_memory(need, f"A tiled fit of {p:,} nodes and {length:,} rows", remedy)


def fit_tiled(
    sample: Sample, validation: Sample | None, settings: Settings, record: Record, work: Work
) -> Network:
    """Fit the network block by block, writing each decision into ``record``."""
    panel = Panel(sample)
    labels = _place(panel, settings, record, work)
    tasks = _tasks(labels, sample.device)
    sizes = np.bincount(labels)
    # q is a share of all the pairs, and GIST sees only those within blocks.
    within = max(criteria.slots(sizes.tolist(), 1)[1], 1) / max(math.comb(sample.p, 2), 1)

    def tune(_: int) -> dict[str, Any]:
        local = Record()
        other = None if validation is None else Panel(validation)
        levels = _tune(panel, other, labels, within, settings, local)
        return {"levels": levels, "record": asdict(local)}

    tuned = work.map("tuning", tune, [1])[0]
    record.absorb(Record(**tuned["record"]))

    def fit(task: int) -> Piece:
        part = Subnetworks.pose(tasks[task], panel.moments(tasks[task]), settings)
        part = _screened(part, record.q, within, settings)
        return fit_piece(part, record.penalty, tuned["levels"], settings, sample.p)

    pieces = work.map("fitting", fit, _costs(tasks), threads=panel.values.is_cpu)
    if work.resumed:
        record.decisions.append(f"Resumed from a checkpoint with {work.resumed} finished tasks.")
    return assemble(pieces, labels, sample.lags, record)


def _place(panel: Panel, settings: Settings, record: Record, work: Work) -> np.ndarray:
    """Return each node's block, and record how much association lies between the blocks."""
    past, wish, most = panel.past(), settings.subnetworks, settings.max_block_size
    lags, p, _ = past.shape
    if isinstance(wish, np.ndarray):
        labels = wish
    else:
        graph = tiles.strongest_pairs("screening", past, panel.innovations(past), work)
        labels = work.map("clustering", lambda _: _cluster(graph, settings), [1])[0].numpy()
    evidence = _evidence(panel, past, labels, settings, work)
    if isinstance(wish, str):
        first, labels = labels, placement.mend(evidence, labels, most)
        moved = sum(len(nodes) - np.bincount(labels[nodes]).max() for nodes in members(first))
        record.decisions.append(f"Checking against the fitted residuals moved {moved} nodes.")
        labels = placement.pack_small(labels, most)
    record.left_out = placement.share_left_out(evidence, labels, tiles.chance_bar(0.002, p, lags))
    record.decisions.append(
        f"Cut into {labels.max() + 1} subnetworks of up to {np.bincount(labels).max()} nodes, as "
        f"the tiled strategy must; {record.left_out:.1%} of the clear association lies "
        "between them."
    )
    if record.left_out > _MUCH_LEFT_OUT:
        record.warnings.append(
            f"The cuts left out {record.left_out:.0%} of the clear association, as happens under a "
            "common factor or when there are no blocks. Regress the factor out first, raise "
            "max_block_size, or use strategy='dense'."
        )
    return labels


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
        residuals = unit_rows((Y - X @ part.pilot.B).mT[nodes >= 0].float())
        return {"edges": entries(part.pilot_statistics(), nodes, nodes), "noise": residuals.cpu()}

    pilots = work.map("piloting", pilot, _costs(tasks), threads=past.is_cpu)
    noise = torch.empty_like(past[0])
    for nodes, result in zip(tasks, pilots, strict=True):
        noise[nodes[nodes >= 0]] = result.pop("noise").to(past.device)
    inside = to_sparse([result["edges"] for result in pilots], (len(labels), len(labels)))
    return inside + tiles.strongest_pairs("checking", past, noise, work, apart=labels)


def _tune(
    panel: Panel,
    validation: Panel | None,
    labels: np.ndarray,
    within: float,
    settings: Settings,
    record: Record,
) -> tuple[float, float]:
    blocks = sorted(members(labels), key=len, reverse=True)
    stride = math.ceil(len(labels) / _TUNING_NODES)
    blocks = blocks[min(stride, len(blocks)) // 2 :: stride] if len(blocks) > 2 else blocks
    batches = batch_blocks(blocks, panel.values.device)
    parts = [Subnetworks.pose(nodes, panel.moments(nodes), settings) for nodes in batches]
    if isinstance(settings.q, str):
        share = screening.choose_q(parts, settings, record)
        record.q = None if share is None else share * within
    else:
        record.q = settings.q

    def split(span: Span) -> list[Fold]:
        folds = []
        for part in parts:
            read, names = partial(panel.moments, part.nodes), panel.names[part.nodes.cpu().numpy()]
            train = Subnetworks.pose(
                part.nodes, span.train(read, part.moments, names, record), settings
            )
            folds.append(
                Fold(_screened(train, record.q, within, settings), read(span.first, span.last))
            )
        return folds

    screened = [_screened(part, record.q, within, settings) for part in parts]
    held_out = None if validation is None else [validation.moments(nodes) for nodes in batches]
    slots = criteria.slots([len(block) for block in blocks], panel.lags)
    return Tuner(screened, split, held_out, slots, settings).choose(record)


def _screened(part: Subnetworks, q: float | None, within: float, settings: Settings) -> Subnetworks:
    return screening.screened(part, q and q / within, settings)


def _tasks(labels: np.ndarray, device: torch.device) -> list[Tensor]:
    batches = batch_blocks(members(labels), device)
    return [
        task
        for nodes in batches
        for task in nodes.split(max(1, _TASK_ENTRIES // nodes.shape[1] ** 2))
    ]


def _costs(tasks: list[Tensor]) -> list[float]:
    return [len(nodes) * nodes.shape[1] ** 3 for nodes in tasks]
