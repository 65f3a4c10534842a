"""What the stages after the sample may ask of the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.data.panel import Panel
from torchjgse.data.series import as_tensor


class Source(Protocol):
    """Lagged pairs, numbered in time from 0 up to ``n``, whose moments can be read by stretch."""

    @property
    def p(self) -> int:
        """The number of nodes."""

    @property
    def lags(self) -> int:
        """The number of lags."""

    @property
    def n(self) -> int:
        """The number of lagged pairs, or of the complete ones that they are worth."""

    @property
    def labels(self) -> np.ndarray:
        """The names of the nodes, for messages."""

    @property
    def device(self) -> torch.device:
        """Where the moments are."""

    def read(
        self, batches: Sequence[Tensor], first: int = 0, last: int | None = None
    ) -> list[Moments]:
        """Return the moments of each padded batch of blocks, over the pairs from first to last."""


class SeriesSource(Source, Protocol):
    """A source that comes from series, and so has rows."""

    def panel(self) -> Panel:
        """Return the form that gives rows, and reads blocks with no p-by-p matrix."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """A `SeriesSource` of predictors X and responses Y that are given as they are."""

    X: Tensor
    Y: Tensor

    @classmethod
    def of(cls, X: Any, Y: Any, device: torch.device) -> Self:
        """Take the complete rows of ``(n, lags * p)`` and ``(n, p)`` tables."""
        X, Y = as_tensor(X, device).detach(), as_tensor(Y, device).detach()
        if X.ndim != 2 or Y.ndim != 2 or len(X) != len(Y):
            raise ValueError(
                "Pairs must be x of shape (n, lags * p) and y of shape (n, p), got "
                f"{tuple(X.shape)} and {tuple(Y.shape)}."
            )
        complete = ~(X.isnan().any(1) | Y.isnan().any(1))
        return cls(X[complete], Y[complete])

    @property
    def p(self) -> int:
        return self.Y.shape[1]

    @property
    def lags(self) -> int:
        return self.X.shape[1] // self.p

    @property
    def n(self) -> int:
        return len(self.Y)

    @property
    def labels(self) -> np.ndarray:
        return np.arange(self.p).astype(str)

    @property
    def device(self) -> torch.device:
        return self.Y.device

    def read(
        self, batches: Sequence[Tensor], first: int = 0, last: int | None = None
    ) -> list[Moments]:
        whole = Moments.from_pairs(self.X[first:last], self.Y[first:last])
        return [whole.select(nodes) for nodes in batches]

    def panel(self) -> Panel:
        """Lay each pair out as a run of its own, oldest value first."""
        width = self.lags + 1
        values = torch.cat([self.Y, self.X], 1).view(self.n, width, self.p).flip(1).flatten(0, 1)
        rows = torch.arange(self.lags, self.n * width, width, device=self.device)
        return Panel(
            values.T,
            rows,
            torch.full_like(rows, self.lags),
            self.lags,
            self.labels,
            rows.new_zeros(len(values)),
        )
