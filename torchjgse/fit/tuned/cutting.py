"""Decide whether a network may be cut, by looking for association between the pieces."""

import numpy as np
import scipy.special
import torch
from torch import Tensor

from torchjgse import decompose
from torchjgse.data.layout import by_lag
from torchjgse.fit.penalties.blocks import Blocks
from torchjgse.solvers.likelihood import diagonal, outer, residual_moments, transition_gradient

_FALSE_ALARM = 0.1
"""The chance of joining any two clusters that are independent. That costs only time."""

_MEAN_SQUARE, _MEAN_ERRORS = 1.15, 10
"""The statistics are correlated, so their mean square gets more room than independence would need:
this much, and so many of its standard errors."""


def merge_associated(whole: Blocks, labels: np.ndarray) -> np.ndarray:
    """Join the clusters between which the data show any association.

    The network is fitted with no edge between clusters. If they are truly independent, the score
    statistic of every left-out entry is standard normal. Two clusters are joined when one statistic
    between them is too large for chance, or when all together are.
    """
    count = int(labels.max()) + 1
    if count == 1:
        return labels
    cluster = torch.from_numpy(labels).to(whole.nodes.device)
    squares = _squared_scores(whole, cluster[:, None] == cluster)
    cells = (cluster[:, None] * count + cluster).flatten()

    def between(values: Tensor, how: str) -> np.ndarray:
        table = values.new_zeros(count**2).scatter_reduce(0, cells, values.flatten(), how)
        return table.reshape(count, count).cpu().numpy()

    sizes = np.bincount(labels)
    tests = np.outer(sizes, sizes) * len(squares)
    bar = scipy.special.ndtri(_FALSE_ALARM / (2 * (tests.sum() - tests.trace()))) ** 2
    one_stands_out = between(squares.amax(0), "amax") > bar
    room = _MEAN_SQUARE + _MEAN_ERRORS * np.sqrt(2 / tests)
    all_are_high = between(squares.sum(0), "sum") / tests > room
    return decompose.components(one_stands_out | all_are_high)[labels]


def _squared_scores(whole: Blocks, together: Tensor) -> Tensor:
    """Return ``(lags + 1, p, p)`` squared statistics: for B at each lag, then for Omega."""
    moments, fit = whole.moments, whole.pilot.reweighted(whole.pilot.fit, together)
    D, S = residual_moments(moments.xx, moments.xy, moments.yy, fit.B)
    spread = diagonal(fit.precision @ S @ fit.precision)
    of_b = transition_gradient(D, fit.precision).square() / outer(diagonal(moments.xx), spread)
    of_omega = S.square() / outer(diagonal(S), diagonal(S))
    of_b = of_b * whole.posed.base_b.isfinite()
    of_omega = of_omega * whole.posed.base_omega.isfinite()
    return whole.n * torch.cat([by_lag(of_b)[0], of_omega]).nan_to_num(0)
