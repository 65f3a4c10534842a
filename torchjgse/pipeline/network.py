"""A fitted network as sparse matrices: the one form in which every fit is kept."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse
import torch

from torchjgse.data.blocks import members
from torchjgse.model import BlockGraphVAR, JointGraphVAR


@dataclass(frozen=True, eq=False)
class Network:
    """B, Omega and the intercept, with the subnetwork of each node."""

    B: scipy.sparse.csr_array
    Omega: scipy.sparse.csr_array
    intercept: np.ndarray
    blocks: np.ndarray

    @property
    def lags(self) -> int:
        """The number of lags."""
        return self.B.shape[0] // self.B.shape[1]

    def select(self, nodes: np.ndarray) -> Self:
        """Keep and reorder nodes."""
        rows = (len(self.blocks) * np.arange(self.lags)[:, None] + nodes).ravel()
        B, Omega = self.B[rows][:, nodes], self.Omega[nodes][:, nodes]
        return type(self)(B, Omega, self.intercept[nodes], self.blocks[nodes])

    def in_units(self, center: np.ndarray, scale: np.ndarray) -> Self:
        """Return the network of ``center + scale * series``."""
        B, Omega = self.B.tocoo(copy=True), self.Omega.tocoo(copy=True)
        B.data *= scale[B.col] / scale[B.row % len(scale)]
        Omega.data /= scale[Omega.row] * scale[Omega.col]
        intercept = center + scale * self.intercept - B.T @ np.tile(center, self.lags)
        return type(self)(B.tocsr(), Omega.tocsr(), intercept, self.blocks)

    def dense_model(self) -> JointGraphVAR:
        """Return the network as one module, in float64."""
        arrays = (self.B.toarray(), self.Omega.toarray(), self.intercept)
        return JointGraphVAR.from_tensors(*(torch.tensor(array) for array in arrays))

    def block_model(self) -> BlockGraphVAR:
        """Return the network as one module per subnetwork, in float64."""
        blocks = members(self.blocks)
        models = [self.select(nodes).dense_model() for nodes in blocks]
        return BlockGraphVAR(models, torch.from_numpy(np.concatenate(blocks)))

    @torch.no_grad()
    def jag(self, phi: float) -> scipy.sparse.csr_array:
        """Return the joint association graph."""
        jag = self.block_model().jag(phi)
        return scipy.sparse.csr_array(
            (jag.values().numpy(), tuple(jag.indices().numpy())), jag.shape
        )
