"""The standard errors of both graphs' entries, whatever the volatility and memory of the noise."""

import math

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.panel import MomentPanel, Panel, unit_rows
from torchjgse.fit.learned.sweeps import Sweeps
from torchjgse.inference.corrections import autocorrelations

_MOST_PAIRS, _MOST_NODES = 10_000, 1_000
"""So many, spread over the series, give the factor to a few percent."""

_STRETCHES = 20
"""The pairs come in so many stretches, each far longer than the noise's memory."""


def inflation(sweeps: Sweeps, panel: Panel) -> tuple[float, float]:
    """Return how many times the variance of a product exceeds that of independent Gaussian rows."""
    if isinstance(panel, MomentPanel) or panel.p < 2:
        return 1.0, 1.0
    rows = sweeps.rows
    if (count := len(panel.rows)) > _MOST_PAIRS:
        steps = torch.arange(_MOST_PAIRS, device=panel.device)
        skips = steps * _STRETCHES // _MOST_PAIRS * ((count - _MOST_PAIRS) // (_STRETCHES - 1))
        panel = panel.take(steps + skips)
    table = torch.cat([panel.at_lag(lag).float() for lag in range(panel.lags + 1)])
    present, past = unit_rows(table).split([panel.p, len(rows.past)])
    residuals = sweeps.B.lists.pattern.times(-sweeps.B.value, past).add_(present)
    errors = unit_rows(sweeps.weighted(residuals))
    nodes = np.arange(0, panel.p, math.ceil(panel.p / _MOST_NODES))
    past, errors = (own[rows.send(nodes)].chunk(panel.layers, 1)[0] for own in (past, errors))
    # Bartlett's factor, on average over the pairs of different nodes.
    own, pairs = autocorrelations(errors, 1), len(nodes) * (len(nodes) - 1)
    memory = max(1 + 2 * float((own.sum(1) ** 2 - (own**2).sum(1)).sum()) / pairs, 1.0)
    return _volatility(past, errors), _volatility(errors, errors) * memory


def _volatility(first: Tensor, second: Tensor) -> float:
    """Return the mean square of the product of two different nodes' rows, over the independent."""
    (p, n), a, b = first.shape, first.square(), second.square()
    products = a.sum(0) @ b.sum(0) - (a * b).sum()
    return max(float(n * products / (a.sum() * b.sum() * (p - 1) / p).clamp(min=1e-30)), 1.0)
