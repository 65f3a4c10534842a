"""A network of independent blocks, as a torch module."""

from collections.abc import Callable, Iterator, Sequence
from typing import cast

import torch
from torch import Tensor, nn

from torchjgse.data.layout import lagged_nodes
from torchjgse.model.base import GraphVAR, check_width
from torchjgse.model.joint import JointGraphVAR
from torchjgse.model.masking import as_mask


class BlockGraphVAR(GraphVAR):
    """Independent `JointGraphVAR` blocks that act as one network, with no p-by-p matrix.

    Parameters
    ----------
    blocks : sequence of JointGraphVAR
    nodes : Tensor of int, shape (p,)
        The columns of the whole network that the blocks hold: the first block's, then the next's.
    """

    nodes: Tensor

    def __init__(self, blocks: Sequence[JointGraphVAR], nodes: Tensor) -> None:
        super().__init__()
        self.p, self.lags = sum(block.p for block in blocks), blocks[0].lags
        if nodes.shape != (self.p,) or any(block.lags != self.lags for block in blocks):
            raise ValueError("blocks must have the same lags, and nodes one entry for each node.")
        if any(block.features > 1 for block in blocks):
            raise ValueError("blocks must have one feature for each node.")
        self.blocks = nn.ModuleList(blocks)
        self.register_buffer("nodes", nodes.to(blocks[0].B.device))

    def forward(self, x: Tensor) -> Tensor:
        """Return the mean of the next step: ``(..., lags * p)`` to ``(..., p)``."""
        check_width("x", x, self.lags * self.p)
        return self._in_order([block(x[..., rows]) for block, rows, _ in self._parts()])

    def loss(self, x: Tensor, y: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return the loss per row, which is the sum of the blocks' `JointGraphVAR.loss`."""
        check_width("x", x, self.lags * self.p)
        check_width("y", y, self.p)
        mask = None if mask is None else as_mask(mask, y)
        losses = [
            block.loss(x[..., rows], y[..., nodes], None if mask is None else mask[..., nodes])
            for block, rows, nodes in self._parts()
        ]
        return torch.stack(losses).sum()

    def pseudo_loss(self, x: Tensor, y: Tensor) -> Tensor:
        """Return `SparseGraphVAR.pseudo_loss`."""
        check_width("x", x, self.lags * self.p)
        check_width("y", y, self.p)
        parts = self._parts()
        return torch.stack([b.pseudo_loss(x[..., i], y[..., j]) for b, i, j in parts]).sum()

    def drives(self) -> Tensor:
        """Return `JointGraphVAR.drives` as a sparse tensor."""
        return self._sparse(JointGraphVAR.drives)

    def jag(self, phi: float = 1.0) -> Tensor:
        """Return the joint association graph as a sparse tensor."""
        return self._sparse(lambda block: block.jag(phi))

    def spectral_radius(self) -> Tensor:
        """Return the largest spectral radius of any block."""
        return torch.stack([block.spectral_radius() for block, _, _ in self._parts()]).amax()

    def _noise(self, shape: Sequence[int], generator: torch.Generator | None) -> Tensor:
        return self._in_order([b._noise((*shape[:-1], b.p), generator) for b, *_ in self._parts()])

    def _row_losses(self, residual: Tensor) -> Tensor:
        losses = [block._row_losses(residual[..., nodes]) for block, _, nodes in self._parts()]
        return torch.stack(losses).sum(0)

    def _variances(self) -> Tensor:
        return self._in_order([block._variances() for block, *_ in self._parts()])

    def _in_order(self, columns: list[Tensor]) -> Tensor:
        return torch.cat(columns, -1)[..., self.nodes.argsort()]

    def _sparse(self, matrix_of: Callable[[JointGraphVAR], Tensor]) -> Tensor:
        pieces = [(matrix_of(block).to_sparse(), nodes) for block, _, nodes in self._parts()]
        indices = torch.cat([nodes[piece.indices()] for piece, nodes in pieces], 1)
        values = torch.cat([piece.values() for piece, _ in pieces])
        size = (self.p, self.p)
        return torch.sparse_coo_tensor(indices, values, size, check_invariants=False).coalesce()

    def _intercept(self) -> Tensor:
        return cast(JointGraphVAR, self.blocks[0]).intercept

    def _parts(self) -> Iterator[tuple[JointGraphVAR, Tensor, Tensor]]:
        """Yield each block with its columns of x and of y."""
        blocks = cast(list[JointGraphVAR], list(self.blocks))
        for block, nodes in zip(blocks, self.nodes.split([b.p for b in blocks]), strict=True):
            yield block, lagged_nodes(nodes, self.p, self.lags), nodes
