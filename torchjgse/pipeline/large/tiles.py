"""Find each node's strongest partners among all p^2 pairs, one tile of pairs at a time."""

import math

import numpy as np
import scipy.stats
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.pipeline.large.rows import strongest
from torchjgse.pipeline.work import Work

PARTNERS = 8
"""How many partners each node keeps."""

_FALSE_PARTNERS = 2.0
"""A pair is looked at only above the bar that this many of a node's partners pass by chance."""

_TILE, _LOCAL_TILE = 1024, 256
_SEGMENT = 32
"""A tile's largest values are looked for in the segments of this length with the largest maxima,
which takes a fraction of the time of a partial sort."""

_MOST_TASKS = 32
_SAMPLED = 2048
"""So many nodes are enough to tell what a scan of all would find."""

Entries = list[Tensor]
"""Values, rows and columns."""


def chance_bar(false_partners: float, p: int) -> float:
    """Return the statistic that so many of a node's ``p`` unrelated partners exceed by chance."""
    return float(scipy.stats.chi2.isf(min(false_partners / p, 0.01), 1))


def is_long(p: int) -> bool:
    """Return whether a scan takes much longer than its sample."""
    return p > 4 * _SAMPLED


def sampled_share(p: int) -> float:
    """Return the share of the nodes that a sample holds."""
    return len(_sample(p)) / p


def strongest_partners(
    errors: Tensor,
    others: Tensor,
    n: int,
    work: Work,
    *,
    within: np.ndarray | None = None,
    sample: bool = False,
) -> csr_array:
    """Return in each row n times the largest squared correlations of an error with the ``others``.

    A node is not its own partner. If ``others`` is ``errors``, each pair is multiplied once.

    Parameters
    ----------
    errors, others : Tensor, shape (p, rows)
        Centred, with rows of unit length.
    within : ndarray, optional
        Labels. Only a few clusters at a time are held against each other.
    sample : bool
        Whether to fill only the rows of an even spread of the nodes.
    """
    p = len(errors)
    if within is not None:
        strips = _packs(within)
    else:
        nodes = _sample(p) if sample else np.arange(p)
        strips = np.split(nodes, range(_TILE, len(nodes), _TILE))
    tasks = [strips[first::_MOST_TASKS] for first in range(min(len(strips), _MOST_TASKS))]
    mirror = others is errors and not sample

    def scan(task: int) -> Entries:
        found = []
        for strip in tasks[task]:
            nodes = torch.from_numpy(strip).to(errors.device)
            if within is None:
                entries = _scan_strip(
                    errors[nodes], nodes, others, int(strip[0]) if mirror else None
                )
            else:
                entries = _scan_pack(errors, others, nodes)
            values, rows, columns = (part.cpu() for part in entries)
            values = n * values.square()
            passed = values > chance_bar(_FALSE_PARTNERS, p if within is None else len(strip))
            found.append([values[passed], rows[passed].int(), columns[passed].int()])
        return [torch.cat(field) for field in zip(*found, strict=True)]

    def cost(strip: np.ndarray) -> float:
        return len(strip) * (len(strip) if within is not None else p - mirror * int(strip[0]))

    costs = [sum(map(cost, task)) for task in tasks]
    found = work.map("screening", scan, costs, threads=errors.is_cpu)
    values, rows, columns = (torch.cat(field).numpy() for field in zip(*found, strict=True))
    return strongest(csr_array((values.astype(np.float64), (rows, columns)), (p, p)), PARTNERS)


def _sample(p: int) -> np.ndarray:
    return np.arange(0, p, max(1, p // _SAMPLED))


def _packs(labels: np.ndarray) -> list[np.ndarray]:
    """Return whole clusters, put together until they fill a small tile."""
    sizes = np.bincount(labels)
    starts = np.cumsum(sizes) - sizes
    firsts = np.unique(starts // min(_LOCAL_TILE, _TILE), return_index=True)[1]
    return np.split(np.argsort(labels, kind="stable"), starts[firsts[1:]])


def _scan_pack(errors: Tensor, others: Tensor, nodes: Tensor) -> Entries:
    tile = (errors[nodes] @ others[nodes].T).abs_()
    tile.diagonal().zero_()
    values, places = _largest(tile, PARTNERS)
    return [values.flatten(), nodes[:, None].expand_as(places).flatten(), nodes[places].flatten()]


def _scan_strip(strip: Tensor, nodes: Tensor, others: Tensor, top: int | None) -> Entries:
    """Hold some nodes against all others, or against those from ``top`` on and in both ways."""
    # Among many tiles, few of a node's best partners share one.
    count = min(PARTNERS, max(2, math.ceil(3 * PARTNERS * _TILE / len(others))))
    best, found = [], []
    for left in range(top or 0, len(others), _TILE):
        tile = (strip @ others[left : left + _TILE].T).abs_()
        own = (nodes - left)[:, None]
        inside = own.clamp(0, tile.shape[1] - 1)
        tile.scatter_(1, inside, tile.gather(1, inside) * (own != inside))
        values, places = _largest(tile, count)
        best.append((values, places + left))
        if top is not None and left > top:
            values, places = _largest(tile.T, count)
            across = torch.arange(left, left + len(places), device=tile.device)[:, None]
            found.append([values, across.expand_as(places), places + top])
    values, places = (torch.cat(field, 1) for field in zip(*best, strict=True))
    values, order = values.topk(min(PARTNERS, values.shape[1]))
    found.append([values, nodes[:, None].expand_as(order), places.gather(1, order)])
    return [torch.cat([part.flatten() for part in field]) for field in zip(*found, strict=True)]


def _largest(tile: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the ``count`` largest values of each row, and their places."""
    stride, odd = divmod(tile.shape[1], _SEGMENT)
    if odd or stride <= 2 * count:
        return tile.topk(min(count, tile.shape[1]))
    if tile.is_contiguous():
        maxima = tile.unflatten(1, (_SEGMENT, stride)).amax(1)
    else:
        maxima = tile.T.unflatten(0, (_SEGMENT, stride)).amax(0).T
    steps = stride * torch.arange(_SEGMENT, device=tile.device)
    places = (maxima.topk(count).indices[:, :, None] + steps).flatten(1)
    values, order = tile.gather(1, places).topk(count)
    return values, places.gather(1, order)
