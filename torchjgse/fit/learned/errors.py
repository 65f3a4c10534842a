"""The standard errors of both graphs' entries, whatever the volatility and memory of the noise."""

import math

import torch
from torch import Tensor

from torchjgse.data.panel import MomentPanel, Panel, unit_rows
from torchjgse.fit.learned.sweeps import Sweeps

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
    of_b = _variance(past[: panel.p], errors, panel.layers, 1)
    reach = math.ceil(2 * len(panel.rows) ** (1 / 3))
    return of_b, _variance(errors, errors, panel.layers, reach)


def _variance(first: Tensor, second: Tensor, layers: int, reach: int) -> float:
    """Return the long-run variance of the product of two different nodes' rows, on average.

    The lags have the flat-top weights of Politis and Romano (1995), which lose little of a long
    memory.
    """
    step = math.ceil(len(first) / _MOST_NODES)
    first, second = (own[::step].chunk(layers, 1)[0] for own in (first, second))
    (p, n), sums = first.shape, []
    for lag in range(reach):
        a, b = (own[:, lag:] * own[:, : n - lag] for own in (first, second))
        weight = (1 + (lag > 0)) * min(1, 2 * (1 - lag / reach))
        sums.append((a.sum(0) @ b.sum(0) - (a * b).sum()) * weight)
    lengths = first.square().sum() * second.square().sum() * (p - 1) / p
    return max(float(n * torch.stack(sums).sum() / lengths.clamp(min=1e-30)), 1.0)
