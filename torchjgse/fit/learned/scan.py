"""Find each node's strongest partners among all p^2 pairs, one tile of pairs at a time."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
import scipy.special
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.fit.work import Work
from torchjgse.linalg.sparse import strongest

PARTNERS = 8
"""How many partners a scan gives each node. Any number of nodes may choose the same hub."""

_TILE, _SEGMENTS = 1024, 32
"""A tile fits in the cache. Each of its rows is cut into segments, of which only the maxima are
ranked. That takes a fraction of the time of a partial sort, and few partners share a segment."""

_LEVELS = 24
"""Rows are rounded to so many levels a deviation, within int8. That moves a correlation by about
0.02 standard errors, and makes the products the same integers in int8 and in float32."""

_WORTH_TIMING = 4 * _TILE
"""With fewer nodes, all the products together take less time than choosing their type."""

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
    (p, length), symmetric = sources.shape, sources is targets
    dtype = quickest_type(sources.device) if p > _WORTH_TIMING else torch.float32
    left = _rounded(sources, dtype)
    right = left if symmetric else _rounded(targets, dtype)
    # Among many tiles, few of a node's best partners share one.
    count = min(PARTNERS, math.ceil(2 * PARTNERS * _TILE / p))
    # Chance alone gives a node twice its partners above this.
    least = -scipy.special.ndtri(min(PARTNERS / p, 0.5)) / math.sqrt(n) * length * _LEVELS**2

    def picks(down: int, across: int) -> list[Tensor]:
        tile = _product(left[down], right[across]).abs_()
        if down == across:
            tile.diagonal().zero_()
        if allows is not None:
            i, j = (
                np.arange(len(own[k])) + k * _TILE for own, k in ((left, down), (right, across))
            )
            allowed = allows(offset + i.clip(max=p - 1)[:, None], j.clip(max=p - 1))
            tile *= torch.from_numpy(allowed).to(tile.device)
        return [*_largest(tile, count, 1), *_largest(tile, count, 0)]

    def strip(down: int) -> list[Tensor]:
        found = []
        for across in range(down if symmetric else 0, len(right)):
            in_rows, columns, in_columns, rows = (own.cpu().numpy() for own in picks(down, across))
            (i, k), (m, j) = (in_rows > least).nonzero(), (in_columns > least).nonzero()
            values = np.append(in_rows[i, k], in_columns[m, j])
            ends = np.append(i, rows[m, j]) + down * _TILE, np.append(columns[i, k], j)
            found.append(
                (values, ends[0].astype(np.int32), (ends[1] + across * _TILE).astype(np.int32))
            )
        return [torch.from_numpy(np.concatenate(field)) for field in zip(*found, strict=True)]

    def run(task: int) -> list[Tensor]:
        return [torch.cat(field) for field in zip(*map(strip, tasks[task]), strict=True)]

    tasks = [range(first, len(left), _MOST_TASKS) for first in range(min(len(left), _MOST_TASKS))]
    costs = [sum(len(left) - symmetric * down for down in task) for task in tasks]
    found = work.map("screening", run, costs, threads=sources.is_cpu)
    values, rows, columns = (torch.cat(field).numpy() for field in zip(*found, strict=True))
    first = np.unique(rows.astype(np.int64) * p + columns, return_index=True)[1]
    pairs = csr_array((values[first], (rows[first], columns[first])), (p, p))
    pairs = csr_array(pairs.maximum(pairs.T)) if symmetric else pairs
    return strongest(pairs, PARTNERS) + strongest(csr_array(pairs.T), PARTNERS).T


@cache
def quickest_type(device: torch.device) -> torch.dtype:
    """Time a tile's product in each type that the device has, and return the quickest."""
    seconds = {}
    for dtype in (torch.float32, torch.bfloat16, torch.int8):
        table = torch.ones(_TILE // 2, _TILE // 4, dtype=dtype, device=device)
        with suppress(AttributeError, RuntimeError):
            for _ in range(2):  # The first call also chooses a kernel.
                start = time.perf_counter()
                _product(table, table)[0, 0].item()
                seconds[dtype] = time.perf_counter() - start
    return min(seconds, key=seconds.__getitem__)


def _rounded(table: Tensor, dtype: torch.dtype) -> list[Tensor]:
    """Return the strips of a table as small integers, padded with zeros to whole segments."""
    scale, padding = _LEVELS * table.shape[1] ** 0.5, -table.shape[1] % _SEGMENTS
    return [
        torch.nn.functional.pad(
            (part * scale).round_().clamp_(-127, 127).to(dtype),
            (0, padding, 0, -len(part) % _SEGMENTS),
        )
        for part in table.split(_TILE)
    ]


def _product(left: Tensor, right: Tensor) -> Tensor:
    return torch._int_mm(left, right.T) if left.dtype == torch.int8 else left @ right.T


def _largest(tile: Tensor, count: int, axis: int) -> tuple[Tensor, Tensor]:
    """Return the largest value in each of the ``count`` best segments along an axis, and its place.

    A segment holds every `_SEGMENTS`-th place, so that its maximum is taken over whole vectors.
    """
    segments = tile.unflatten(axis, (-1, _SEGMENTS))
    maxima = segments.amax(axis)
    values, best = maxima.max(axis, keepdim=True) if count == 1 else maxima.topk(count, axis)
    index = best.unsqueeze(axis).expand(*segments.shape[: axis + 1], *best.shape[axis:])
    return values.float(), segments.gather(axis + 1, index).argmax(axis) * _SEGMENTS + best
