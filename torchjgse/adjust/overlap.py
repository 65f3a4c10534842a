"""Nodes that were never seen in the same row, of whose dependence the data say nothing."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from torchjgse.adjust.grid import Grid
from torchjgse.memory import CHUNK_ELEMENTS


@dataclass(frozen=True, eq=False)
class Apart:
    """``seen`` is ``(p, rows)``. ``count`` node pairs never were together, such as ``example``."""

    seen: Tensor
    count: int
    example: tuple[int, int]

    def __call__(self, nodes: Tensor) -> Tensor:
        """Return which two nodes of each padded block were never seen together."""
        seen, real = self.seen[nodes].float(), nodes >= 0
        different = nodes[..., None] != nodes[..., None, :]
        return (seen @ seen.mT == 0) & different & real[..., None] & real[..., None, :]


def find_apart(grid: Grid) -> Apart | None:
    """Return the node pairs that no Y of a lagged pair holds together, if there are any."""
    seen = ~grid.values[:, grid.send(grid.rows)].isnan()
    counts = seen.sum(1).cpu().numpy()
    suspects = np.flatnonzero(counts + counts.min() <= seen.shape[1])  # Others must overlap.
    if len(suspects) < 2:
        return None
    rows, total, example = seen[grid.send(suspects)].float(), 0, (0, 0)
    height = max(1, CHUNK_ELEMENTS // len(suspects))
    for top in range(0, len(suspects), height):
        found = (rows[top : top + height] @ rows.T == 0).triu(top + 1).nonzero().cpu().numpy()
        if len(found):
            total, example = (
                total + len(found),
                (suspects[top + found[0, 0]], suspects[found[0, 1]]),
            )
    return Apart(seen, total, example) if total else None
