"""Find each node's strongest partners among all p^2 pairs, one tile of pairs at a time."""

import numpy as np
import scipy.sparse
import scipy.stats
import torch
from torch import Tensor

from torchjgse.pipeline.assembly import to_sparse
from torchjgse.pipeline.work import Work
from torchjgse.solvers.precision_guard import full_precision

PARTNERS = 10
"""How many partners each node keeps."""

_FALSE_PARTNERS = 2.0
"""A pair is looked at only above the bar that this many of a node's partners pass by chance."""

_TILE = 1024
_MOST_TASKS = 32


def chance_bar(false_partners: float, p: int, lags: int) -> float:
    """Return the statistic that so many of a node's unrelated partners exceed by chance."""
    return float(scipy.stats.chi2.isf(min(false_partners / p, 0.01), 1 + 2 * lags))


def strongest_pairs(
    stage: str, past: Tensor, noise: Tensor, work: Work, apart: np.ndarray | None = None
) -> scipy.sparse.csr_array:
    """Return the symmetric, sparse graph of each node's strongest partners.

    A pair's statistic is n times the sum of its squared correlations: of the two noises, and of
    each node's past with the other's noise. This is what GIST's first step from the identity ranks
    by, and it is chi-squared on ``1 + 2 lags`` degrees of freedom for an unrelated pair.

    Parameters
    ----------
    past, noise : Tensor, shapes (lags, p, n) and (p, n)
        Centred, with rows of unit length.
    apart : ndarray, optional
        Labels. Only pairs with different labels are looked at.
    """
    lags, p, n = past.shape
    bar = chance_bar(_FALSE_PARTNERS, p, lags) / n
    labels = None if apart is None else torch.from_numpy(apart).to(noise.device)
    starts = range(0, p, _TILE)
    tasks = [starts[first::_MOST_TASKS] for first in range(min(len(starts), _MOST_TASKS))]

    def scan(task: int) -> list[Tensor]:
        tiles = [(top, left) for top in tasks[task] for left in range(top, p, _TILE)]
        found = to_sparse([_scan_tile(past, noise, labels, bar, *tile) for tile in tiles], (p, p))
        kept = _keep_strongest(found + found.T).tocoo()
        return [torch.from_numpy(array) for array in (kept.data, kept.row, kept.col)]

    costs = [sum(p - top for top in task) for task in tasks]
    with full_precision(noise.device):
        found = to_sparse(work.map(stage, scan, costs, threads=noise.is_cpu), (p, p))
    kept = _keep_strongest(found).astype(np.float64) * n
    return kept.maximum(kept.T)


def _scan_tile(
    past: Tensor, noise: Tensor, labels: Tensor | None, bar: float, top: int, left: int
) -> list[Tensor]:
    """Return the values, rows and columns of a tile's pairs that pass the bar."""
    down, across = slice(top, top + _TILE), slice(left, left + _TILE)
    scores = (noise[down] @ noise[across].T).square_()
    product = torch.empty_like(scores)
    for lag in past:
        for first, second in ((lag, noise), (noise, lag)):
            torch.mm(first[down], second[across].T, out=product)
            scores.addcmul_(product, product)
    if top == left:
        scores.triu_(1)
    passed = scores > bar
    rows, columns = passed.nonzero(as_tuple=True)
    if labels is not None:
        different = labels[rows + top] != labels[columns + left]
        passed[rows[~different], columns[~different]] = False
        rows, columns = rows[different], columns[different]
    if len(rows) > 2 * PARTNERS * _TILE:  # A common factor lets nearly every pair pass.
        scores *= passed
        best = torch.zeros_like(passed)
        for axis in (0, 1):
            best.scatter_(axis, scores.topk(min(PARTNERS, scores.shape[axis]), axis).indices, True)
        rows, columns = (best & passed).nonzero(as_tuple=True)
    return [scores[rows, columns].cpu(), (rows + top).cpu(), (columns + left).cpu()]


def _keep_strongest(graph: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Keep the largest `PARTNERS` entries of each row."""
    graph = scipy.sparse.csr_array(graph)
    rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    order = np.lexsort((-graph.data, rows))
    kept = order[np.arange(len(rows)) - graph.indptr[rows] < PARTNERS]
    return scipy.sparse.csr_array(
        (graph.data[kept], (rows[kept], graph.indices[kept])), graph.shape
    )
