"""Each subject's sums of products: all that is needed of the data, once they are adjusted."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.layout import Layout
from torchjgse.groups.subjects import Subjects
from torchjgse.network import Network
from torchjgse.solvers.likelihood import diagonal, outer, residual_moments


@dataclass(frozen=True, eq=False)
class Products:
    """Sums over each subject's lagged pairs, in float64, with the subjects along dimension 0.

    Attributes
    ----------
    n : Tensor, shape (subjects,)
        How many complete pairs they are worth.
    xx, xy, yy : Tensor
        About the subject's own levels.
    varies : Tensor, shape (subjects, p)
        0 for a node that the subject's rows say nothing about, and else 1.
    """

    n: Tensor
    xx: Tensor
    xy: Tensor
    yy: Tensor
    varies: Tensor

    @classmethod
    def of(cls, subjects: Subjects, pooled: Network, device: torch.device) -> Self:
        """Read the subjects' series as the ``pooled`` network does."""
        size = pooled.lags * pooled.p
        counts, sums = [], []
        for runs in subjects.each():
            rows = _centred_pairs(pooled, runs).to(device)
            counts.append(max(len(rows) - 1, 0))
            sums.append(rows.T @ rows)
        n = torch.tensor(counts, dtype=torch.float64, device=device)
        varies = torch.from_numpy(~subjects.constant).to(n) * (n > 0)[:, None]
        kept = varies.tile(pooled.lags + 1)
        whole = torch.stack(sums) * outer(kept, kept)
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

    def residuals(self, B: Tensor) -> Tensor:
        """Return the sums of products of ``Y - X B``."""
        return residual_moments(self.xx, self.xy, self.yy, B)[1]


def _centred_pairs(pooled: Network, runs: object) -> Tensor:
    rows = torch.cat(pooled.panel(runs).pairs(torch.arange(pooled.p)), 1)
    return rows - rows.mean(0)


def level_of(pooled: Network, runs: object) -> np.ndarray:
    """Return a subject's mean on the standardised scale."""
    values = pooled.panel(runs).values.double()
    return values.nanmean(1).nan_to_num().numpy()
