"""Which predictor each row of B, and each column of X, stands for.

A row of X holds the last ``lags`` time points side by side, lag 1 first, each with all p nodes in
their order. So row ``(lag - 1) * p + node`` of B is that node at that lag. Code that needs to know
this asks here. A *lagged pair* is a row of X with the row of Y that follows it; a *node pair* is
two nodes, which may or may not be linked.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor


class Layout(NamedTuple):
    """The predictors of ``p`` nodes at ``lags`` lags."""

    p: int
    lags: int

    @classmethod
    def of(cls, B: Any) -> Self:
        """Return the layout of anything that is shaped like B, dense or sparse."""
        return cls(B.shape[-1], B.shape[-2] // B.shape[-1])

    @property
    def size(self) -> int:
        """The number of predictors."""
        return self.lags * self.p

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of B."""
        return self.size, self.p

    def rows(self, nodes: np.ndarray) -> np.ndarray:
        """Return the rows of B that belong to ``nodes``, lag by lag."""
        return (self.p * np.arange(self.lags)[:, None] + nodes).ravel()

    def of_lag(self, lag: int) -> slice:
        """Return the rows of B that hold one lag, from 1."""
        return slice((lag - 1) * self.p, lag * self.p)

    def source(self, rows: Any) -> Any:
        """Return the node that each row of B belongs to."""
        return rows % self.p

    def lag(self, rows: Any) -> Any:
        """Return the lag of each row of B, from 1."""
        return rows // self.p + 1

    def state(self, history: np.ndarray) -> np.ndarray:
        """Return the row of X that follows ``(..., time, p)`` rows, oldest first."""
        return history[..., : -self.lags - 1 : -1, :].reshape(*history.shape[:-2], -1)

    def advance(self, state: np.ndarray, newest: np.ndarray) -> np.ndarray:
        """Return a row of X one step later."""
        return np.concatenate([newest, state[..., : -self.p]], -1)


def lagged_nodes(nodes: Tensor, p: int, lags: int) -> Tensor:
    """Return `Layout.rows` for a padded batch of nodes; padding stays -1."""
    return torch.cat([(nodes + lag * p).where(nodes >= 0, -1) for lag in range(lags)], -1)


def by_lag(B: Tensor) -> Tensor:
    """View ``(..., lags * p, p)`` as ``(..., lags, p, p)``."""
    layout = Layout.of(B)
    return B.unflatten(-2, (layout.lags, layout.p))


def every_lag(pairs: Tensor, B: Tensor) -> Tensor:
    """Repeat a value per node pair, so that it lines up with the entries of B."""
    lags = Layout.of(B).lags
    return pairs if lags == 1 else pairs.tile((lags, 1))


def lagged(series: Tensor, lags: int) -> Tensor:
    """Lay each ``lags`` consecutive rows side by side, newest first.

    ``(..., time, p)`` becomes ``(..., time - lags + 1, lags * p)``.
    """
    length = series.shape[-2]
    if lags == 1:
        return series
    return torch.cat(
        [series[..., lags - lag : length - lag + 1, :] for lag in range(1, lags + 1)], -1
    )


def lagged_pairs(series: Tensor, lags: int) -> tuple[Tensor, Tensor]:
    """Return the predictors X and the responses Y of one run."""
    return lagged(series[..., :-1, :], lags), series[..., lags:, :]
