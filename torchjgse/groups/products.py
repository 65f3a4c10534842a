"""Each subject's sums of products: all that is needed of the data, once they are adjusted."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.data.subjects import Subjects
from torchjgse.solvers.likelihood import diagonal, outer, residual_moments


@dataclass(frozen=True, eq=False)
class Products:
    """Sums over each subject's lagged pairs, in float64, with the subjects along dimension 0.

    Attributes
    ----------
    n : Tensor, shape (subjects,)
        How many pairs there are. With unknown cells the sums are the expected ones.
    xx, xy, yy : Tensor
        Of the adjusted rows.
    varies : Tensor, shape (subjects, p)
        0 for a node that is constant within the subject, or if there are no pairs. Else 1.
    """

    n: Tensor
    xx: Tensor
    xy: Tensor
    yy: Tensor
    varies: Tensor

    @classmethod
    def of(cls, subjects: Subjects, panel: AdjustedPanel, device: torch.device) -> Self:
        """Sum the pairs of a panel that holds all the ``subjects``."""
        size, owners = panel.lags * panel.p, panel.subjects
        counts = owners.bincount(minlength=len(subjects.names))
        rows = torch.cat(panel.pairs(torch.arange(panel.p)), 1).unflatten(0, (panel.layers, -1))
        parts = rows[:, owners.argsort()].to(device).split(counts.tolist(), 1)
        sums = torch.stack([own.flatten(0, 1).T @ own.flatten(0, 1) for own in parts])
        n = counts.to(sums)
        varies = torch.from_numpy(subjects.ranges != 0).to(n) * n.sign()[:, None]
        kept = varies.tile(panel.lags + 1)
        whole = sums * outer(kept, kept)
        return cls(
            n, whole[:, :size, :size], whole[:, :size, size:], whole[:, size:, size:], varies
        )

    def spread(self) -> Tensor:
        """Return each node's deviation within subjects, or 1 if it has none."""
        squares = diagonal(self.yy).sum(0)
        return (squares / (self.n @ self.varies)).sqrt().where(squares > 0, 1)

    def rescaled(self, scale: Tensor) -> Self:
        """Return the products of the series divided by ``scale``."""
        past = scale.tile(Layout.of(self.xy).lags)
        xx, xy = self.xx / outer(past, past), self.xy / outer(past, scale)
        return replace(self, xx=xx, xy=xy, yy=self.yy / outer(scale, scale))

    def reordered(self, nodes: Tensor) -> Self:
        """Return the products with the nodes in another order."""
        rows = lagged_nodes(nodes, *Layout.of(self.xy))
        xx, xy = self.xx[:, rows][..., rows], self.xy[:, rows][..., nodes]
        return type(self)(self.n, xx, xy, self.yy[:, nodes][..., nodes], self.varies[:, nodes])

    def residuals(self, B: Tensor) -> Tensor:
        """Return the sums of products of ``Y - X B``."""
        return residual_moments(self.xx, self.xy, self.yy, B)[1]
