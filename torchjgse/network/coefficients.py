"""The numbers of a network on one scale, as sparse matrices."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from torchjgse.data.layout import Layout


@dataclass(frozen=True, eq=False)
class Coefficients:
    """B, Omega and the intercept, with the subnetwork of each node. No edge joins two of those."""

    B: scipy.sparse.csr_array
    Omega: scipy.sparse.csr_array
    intercept: np.ndarray
    blocks: np.ndarray

    @property
    def layout(self) -> Layout:
        """What the rows of B stand for."""
        return Layout.of(self.B)

    @property
    def lags(self) -> int:
        """The number of lags."""
        return self.layout.lags

    def select(self, nodes: np.ndarray) -> Self:
        """Keep and reorder nodes."""
        B, Omega = self.B[self.layout.rows(nodes)][:, nodes], self.Omega[nodes][:, nodes]
        return type(self)(B, Omega, self.intercept[nodes], self.blocks[nodes])

    def in_units(self, center: np.ndarray, scale: np.ndarray) -> Self:
        """Return the coefficients of ``center + scale * series``."""
        B, Omega = self.B.tocoo(copy=True), self.Omega.tocoo(copy=True)
        B.data *= scale[B.col] / scale[self.layout.source(B.row)]
        Omega.data /= scale[Omega.row] * scale[Omega.col]
        intercept = center + scale * self.intercept - B.T @ np.tile(center, self.lags)
        return type(self)(B.tocsr(), Omega.tocsr(), intercept, self.blocks)

    def jag(self, phi: float) -> scipy.sparse.csr_array:
        """Return the joint association graph, ``sqrt(b_ij^2 + b_ji^2 + 2 phi^2 omega_ij^2)``."""
        B = self.B.tocoo()
        ends = (self.layout.source(B.row), B.col)
        directed = scipy.sparse.csr_array((B.data**2, ends), self.Omega.shape)
        directed = directed + phi**2 * self.Omega.power(2)
        upper = scipy.sparse.triu(directed + directed.T, 1, format="csr").sqrt()
        return scipy.sparse.csr_array(upper + upper.T)

    def drives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the source and the target of each drive between two nodes, once for all lags."""
        B = self.B.tocoo()
        links = np.unique([self.layout.source(B.row), B.col], axis=1)
        sources, targets = links[:, links[0] != links[1]]
        return sources, targets
