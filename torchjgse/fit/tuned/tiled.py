"""Find candidates with no p-by-p matrix: cut where the learned graph has no edge."""

import math
from dataclasses import replace

import numpy as np

from torchjgse.data.blocks import batch_blocks, members
from torchjgse.fit import criteria, screening, subnetworks
from torchjgse.fit.configure import MOST_DENSE
from torchjgse.fit.learned.posterior import learn
from torchjgse.fit.penalties.blocks import Blocks
from torchjgse.fit.penalties.shapes import shape_of
from torchjgse.fit.solution import Task
from torchjgse.fit.solving import batches_of
from torchjgse.fit.tuned.candidates import Batch, Candidates
from torchjgse.fit.tuned.sparse import Listed
from torchjgse.notes import Notes, decided

_TUNING_NODES = 1_500
"""The penalties are tuned on a spread of blocks with about this many nodes, and used for all."""

_TUNING_BLOCK = 100
"""A network that cannot be cut is tuned within clusters of at most so many nodes."""


def find_candidates(task: Task) -> Candidates:
    """Return blocks to fit densely if all are small, and else each node's list."""
    settings, most = task.settings, task.settings.max_block_size
    sweeps = learn(task).sweeps
    graph = sweeps.strengths()
    blocks, (notes, left_out) = subnetworks.cut(graph, task)
    if not (settings.screens or isinstance(settings.subnetworks, str)):
        most = max(most, MOST_DENSE)  # Such blocks were asked for, with all their pairs.
    if (largest := int(np.bincount(blocks).max())) <= most:
        return _in_blocks(task, blocks, notes, left_out)
    reason = f"a subnetwork of {largest} nodes is more than max_block_size"
    if shape_of(settings.penalty).needs_blocks:
        raise ValueError(
            f"penalty={settings.penalty!r} needs dense blocks, but {reason}. Raise that, cut with "
            "subnetworks='louvain', or leave the penalty to 'auto', which spares own lags too."
        )
    support, q = settings.support.within(blocks), settings.q
    if isinstance(q, float):
        support = replace(support, screened=screening.screen_lists(sweeps, q, task.settings.phi))
    clusters = subnetworks.bounded_clusters(graph, min(most, _TUNING_BLOCK), settings.seed)
    tuned_on, slots = _to_tune_on(task, clusters) if any(settings.tuned) else ([], (0, 0))
    notes += decided(
        "The fit keeps to each node's list of candidates, and estimates Omega from each node's "
        f"neighbourhood: {reason}."
    )
    batches = [Batch(part.nodes, None, part) for part in tuned_on]
    q, listed = q if isinstance(q, float) else None, Listed.of(sweeps, support, task)
    if settings.q == "auto" and settings.screens:
        q = min((graph.nnz // 2 + 1) / max(math.comb(task.source.p, 2), 1), 1)
    return Candidates(task.source, blocks, [], batches, slots, q, left_out, notes, listed)


def _in_blocks(task: Task, blocks: np.ndarray, notes: Notes, left_out: float | None) -> Candidates:
    """Make every pair within a block a candidate again. Each is screened when it is fitted."""
    source, settings = task.source, task.settings
    # q is a share of all the node pairs, and GIST sees only those within blocks.
    inside = criteria.slots(np.bincount(blocks).tolist(), 1)[1]
    within = max(inside, 1) / max(math.comb(source.p, 2), 1)
    parts, slots = _to_tune_on(task, blocks)
    if isinstance(q := settings.q, str):

        def choose(_: int) -> tuple[float | None, tuple[str, ...]]:
            share, notes = screening.choose_q(parts, settings, within)
            return share, notes.decisions

        q, decisions = task.work.map("sharing", choose, [1])[0]
        notes += decided(*decisions)
    share = q / within if q else None
    batches = [Batch(nodes, share) for nodes in batches_of(blocks, source.device)]
    tuned_on = [Batch(part.nodes, share, unscreened=part) for part in parts]
    return Candidates(source, blocks, batches, tuned_on, slots, q, left_out, notes)


def _to_tune_on(task: Task, labels: np.ndarray) -> tuple[list[Blocks], tuple[int, int]]:
    """Return blocks of all sizes, and how many entries their nodes could have had."""
    source, blocks = task.source, sorted(members(labels), key=len, reverse=True)
    stride = math.ceil(len(labels) / _TUNING_NODES)
    blocks = blocks[min(stride, len(blocks)) // 2 :: stride] if len(blocks) > 2 else blocks
    batches, count = batch_blocks(blocks, source.device), sum(map(len, blocks))
    pairs = zip(batches, source.read(batches), strict=True)
    parts = [Blocks.pose(nodes, moments, task.settings) for nodes, moments in pairs]
    # The scan looked at all the pairs, so each of these nodes could have had an edge to any other.
    return parts, (count * source.p * source.lags, count * (source.p - 1) // 2)
