"""Subnetworks as padded batches, so that many blocks are solved in one call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.data.moments import submatrix

_MOST_PADDING = 1.25
"""A batch takes blocks down to its largest size divided by this."""


def as_labels(name: str, labels: Any, p: int) -> np.ndarray:
    """Return one label per node as the numbers 0, 1, ..., in order of first appearance."""
    values = labels.cpu().numpy() if isinstance(labels, Tensor) else np.asarray(labels)
    if values.shape != (p,):
        raise ValueError(
            f"{name} must have one label for each of the {p} nodes, got {values.shape}."
        )
    if any(label is None or label != label for label in values.tolist()):
        raise ValueError(f"{name} has missing labels; give every node one.")
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in values.tolist()])


def members(labels: np.ndarray) -> list[np.ndarray]:
    """Return the nodes of each block, for labels 0, 1, ..."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def batch_blocks(blocks: Sequence[np.ndarray], device: torch.device) -> list[Tensor]:
    """Gather blocks of similar size into ``(blocks, size)`` tensors of nodes, padded with -1."""
    batches: list[list[np.ndarray]] = []
    for block in sorted(blocks, key=len, reverse=True):
        if not batches or len(batches[-1][0]) > _MOST_PADDING * len(block) + 8:
            batches.append([])
        padding = len(batches[-1][0]) - len(block) if batches[-1] else 0
        batches[-1].append(np.pad(block, (0, padding), constant_values=-1))
    return [torch.from_numpy(np.stack(batch)).to(device) for batch in batches]


def gather(matrix: Tensor, nodes: Tensor, *, pad_diagonal: bool = False) -> Tensor:
    """Return the blocks of a matrix shaped like B or Omega. Padding is zero, or the identity."""
    blocks = submatrix(matrix, _rows(matrix, nodes), nodes)
    return blocks + torch.diag_embed(nodes < 0) if pad_diagonal else blocks


def scatter(pieces: Sequence[Tensor], batches: Sequence[Tensor], like: Tensor) -> Tensor:
    """Undo `gather` for every batch: return a matrix like ``like`` that is zero between blocks."""
    # Padding has index -1, so it lands in a spare last row and column.
    shape = (*like.shape[:-2], like.shape[-2] + 1, like.shape[-1] + 1)
    whole = pieces[0].new_zeros(shape)
    for piece, nodes in zip(pieces, batches, strict=True):
        whole[..., _rows(like, nodes)[:, :, None], nodes[:, None, :]] = piece
    return whole[..., :-1, :-1].contiguous()


def _rows(matrix: Tensor, nodes: Tensor) -> Tensor:
    return lagged_nodes(nodes, *Layout.of(matrix))
