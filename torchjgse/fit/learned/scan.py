"""Find each node's strongest partners among all p^2 pairs, one tile of pairs at a time."""

import math
from collections.abc import Callable

import numpy as np
import scipy.special
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.fit.work import Work
from torchjgse.linalg.sparse import strongest

PARTNERS = 8
"""How many partners a scan gives each node. Any number of nodes may choose the same hub."""

_TILE, _SEGMENT = 1024, 32
"""A tile fits in the cache. Its largest values are looked for in the segments with the largest
maxima, which takes a fraction of the time of a partial sort."""

_MOST_TASKS = 32
"""Enough to share among ranks, and to lose little at an interruption."""

Allows = Callable[[np.ndarray, np.ndarray], np.ndarray]


def scan(
    sources: Tensor, targets: Tensor, offset: int, n: int, allows: Allows | None, work: Work
) -> csr_array:
    """Return the pairs of each source, and of each target, with the largest correlations.

    Both tables are ``(p, rows)``, with centred rows of unit length. If they are one table, each
    pair is multiplied once. ``allows`` takes a column of sources, plus ``offset``, and a row of
    targets.
    """
    p, symmetric = len(sources), sources is targets
    tops = range(0, p, _TILE)
    tasks = [tops[first::_MOST_TASKS] for first in range(min(len(tops), _MOST_TASKS))]
    # Among many tiles, few of a node's best partners share one.
    count = min(PARTNERS, max(2, math.ceil(3 * PARTNERS * _TILE / p)))
    least = -scipy.special.ndtri(min(PARTNERS / p, 0.5)) / math.sqrt(n)

    def picks(top: int, left: int) -> list[Tensor]:
        tile = (sources[top : top + _TILE] @ targets[left : left + _TILE].T).abs_()
        if top == left:
            tile.diagonal().zero_()
        if allows is not None:
            i, j = top + np.arange(tile.shape[0]), left + np.arange(tile.shape[1])
            tile *= torch.from_numpy(allows(offset + i[:, None], j)).to(tile.device)
        across, down = _largest(tile, count), _largest(tile.T, count)
        values, rows, columns = (
            torch.cat(both) for both in zip(across, (down[0], down[2], down[1]), strict=True)
        )
        return [values, rows + top, columns + left]

    def run(task: int) -> list[Tensor]:
        strips = []
        for top in tasks[task]:
            tiles = [picks(top, left) for left in tops if left >= top or not symmetric]
            values, rows, columns = (torch.cat(field).cpu() for field in zip(*tiles, strict=True))
            passed = values > least  # Chance alone gives a node twice its partners above this.
            strips.append([values[passed], rows[passed].int(), columns[passed].int()])
        return [torch.cat(field) for field in zip(*strips, strict=True)]

    costs = [sum(p - symmetric * top for top in task) for task in tasks]
    found = work.map("screening", run, costs, threads=sources.is_cpu)
    values, rows, columns = (torch.cat(field).numpy() for field in zip(*found, strict=True))
    first = np.unique(rows.astype(np.int64) * p + columns, return_index=True)[1]
    pairs = csr_array((values[first], (rows[first], columns[first])), (p, p))
    pairs = pairs.maximum(pairs.T) if symmetric else pairs
    return strongest(csr_array(pairs), PARTNERS) + strongest(csr_array(pairs.T), PARTNERS).T


def _largest(tile: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the ``count`` largest values of each row, with their rows and columns."""
    stride, odd = divmod(tile.shape[1], _SEGMENT)
    if odd or stride <= 2 * count:
        values, places = tile.topk(min(count, tile.shape[1]), sorted=False)
    else:
        if tile.is_contiguous():
            maxima = tile.unflatten(1, (_SEGMENT, stride)).amax(1)
        else:
            maxima = tile.T.unflatten(0, (_SEGMENT, stride)).amax(0).T
        steps = stride * torch.arange(_SEGMENT, device=tile.device)
        places = (maxima.topk(count).indices[:, :, None] + steps).flatten(1)
        values, order = tile.gather(1, places).topk(count)
        places = places.gather(1, order)
    rows = torch.arange(len(tile), device=tile.device).repeat_interleave(places.shape[1])
    return values.flatten(), rows, places.flatten()
