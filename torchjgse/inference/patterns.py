"""Sparse patterns, whose column j lists the terms of node j, and batches of their columns."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.linalg.sparse import is_strongest, kept

Pattern: TypeAlias = scipy.sparse.csc_array

BATCH_ELEMENTS = 2**19
"""The numbers in one array of a batch. A dozen such are alive at once, and should stay in cache."""


def pattern_of(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Pattern:
    """Return the pattern of these entries, of which some may repeat."""
    return Pattern((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


def sizes(pattern: Pattern) -> np.ndarray:
    """Return the number of terms of each node."""
    return np.diff(pattern.indptr)


def strongest(weights: scipy.sparse.sparray, most: np.ndarray | int) -> Pattern:
    """Return the pattern of the largest entries of each column: ``most``, or its own of those."""
    by_node = scipy.sparse.csr_array(abs(weights).T)
    by_node.eliminate_zeros()
    return Pattern(kept(by_node, is_strongest(by_node, most)).T != 0)


def padded(pattern: Pattern, nodes: np.ndarray) -> np.ndarray:
    """Return the terms of each node along a new last axis. Padding is -1, in ``nodes`` too."""
    counts = np.where(nodes >= 0, sizes(pattern)[nodes], 0)
    places = np.arange(counts.max(initial=0))
    real = places < counts[..., None]
    terms = np.full(real.shape, -1)
    terms[real] = pattern.indices[(pattern.indptr[nodes][..., None] + places)[real]]
    return terms


def take(series: Tensor, terms: np.ndarray) -> Tensor:
    """Return these rows of ``series`` in float64. Padding is zero."""
    index = torch.from_numpy(terms).to(series.device)
    return series[index].double().mul_((index >= 0)[..., None])


def batches(widths: np.ndarray, length: int) -> Iterator[np.ndarray]:
    """Yield nodes of similar ``widths``, as many as fit with so many series of this ``length``."""
    waiting = np.argsort(-widths, kind="stable")
    while len(waiting):
        count = max(1, BATCH_ELEMENTS // (length * max(1, int(widths[waiting[0]]))))
        yield waiting[:count]
        waiting = waiting[count:]
