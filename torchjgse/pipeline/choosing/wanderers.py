"""Tell whether the drives from nodes that wander can be believed.

A random walk stands in for the passing of time, and so seems to drive whatever else drifts.
Held-out rows amid the others seldom show that. But the criteria are only misled where the model is
wrong: if the walk has a trend, or if the noise that its drives leave has a memory.
"""

from collections.abc import Sequence

import torch
from scipy.special import chdtrc
from torch import Tensor

from torchjgse import memory
from torchjgse.data.layout import by_lag
from torchjgse.data.moments import Moments
from torchjgse.data.panel import Panel
from torchjgse.data.source import Source
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.solvers.likelihood import diagonal

_LEVEL = 0.01
"""Each of the two tests doubts this share of the fits whose model is right."""

_REACH = 4
"""The noise's autocorrelations are tested up to this lag."""


def doubtful_wanderers(
    source: Source, parts: Sequence[Subnetworks], transitions: Sequence[Tensor]
) -> Tensor:
    """Return the wandering nodes that drive others in these fits, or none if they seem sound."""
    drivers, trends, memories = [], [], []
    for part, B in zip(parts, transitions, strict=True):
        drives = by_lag((B != 0) & part.posed.from_wanderers).any(-3)
        drivers.append(part.nodes[drives.any(-1)])
        trends.append(_trends(part.moments)[drives.any(-1)])
        if hasattr(source, "panel"):
            blocks = zip(part.nodes, B, drives.any(-2), strict=True)
            memories += [_memories(source.panel(), *block) for block in blocks if block[2].any()]
    nodes = torch.cat(drivers)
    return nodes if _is_beyond_chance(trends) or _is_beyond_chance(memories) else nodes[:0]


def most_wander(parts: Sequence[Subnetworks]) -> bool:
    """Return whether at least half of the nodes wander."""
    nodes = sum(int(part.moments.real.sum()) for part in parts)
    return 2 * sum(int(part.posed.wandering.sum()) for part in parts) >= nodes


def trending_wanderers(parts: Sequence[Subnetworks]) -> Tensor:
    """Return the nodes that wander, or none if together they show no trend."""
    nodes = torch.cat([part.nodes[part.posed.wandering] for part in parts])
    trends = [_trends(part.moments)[part.posed.wandering] for part in parts]
    return nodes if _is_beyond_chance(trends) else nodes[:0]


def _is_beyond_chance(squares: list[Tensor]) -> bool:
    """Test squared standard normal scores, by their sum."""
    count = sum(map(torch.numel, squares))
    return count > 0 and chdtrc(count, sum(float(own.sum()) for own in squares)) < _LEVEL


def _trends(moments: Moments) -> Tensor:
    """Return the square of each node's mean step, in standard errors."""
    p = moments.p
    variance = diagonal(moments.xx)[..., :p] + diagonal(moments.yy) - 2 * diagonal(moments.xy)
    step = moments.mean_y - moments.mean_x[..., :p]
    return moments.n[..., None] * step**2 / variance.clamp(min=1e-12)


def _memories(panel: Panel, nodes: Tensor, B: Tensor, targets: Tensor) -> Tensor:
    """Return the squared autocorrelations of the targets' noise, in standard errors."""
    layers, panel = by_lag(B)[..., targets], panel.with_lags(panel.lags + _REACH)
    most = memory.CHUNK_ELEMENTS // len(nodes)
    panel = panel.take(torch.arange(len(panel.rows), device=panel.device)[-most:])

    def noise(delay: int) -> Tensor:
        errors = panel.at_lag(delay, nodes[targets]).double()
        for lag, layer in enumerate(layers, delay + 1):
            errors -= layer.mT @ panel.at_lag(lag, nodes).double()
        return errors - errors.mean(-1, keepdim=True)

    present = noise(0)
    products = (present * noise(delay) for delay in range(1, _REACH + 1))
    # These standard errors hold when volatility changes, too.
    return torch.cat([own.sum(-1) ** 2 / own.square().sum(-1) for own in products]).nan_to_num(0)
