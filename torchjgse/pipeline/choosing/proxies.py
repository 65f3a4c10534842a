"""Tell whether the drives of a fit only stand in for own lags that it does not have.

A node with a long memory is forecast by the mean of its last weeks. A fit with one lag cannot form
that mean, but other nodes that follow the same slow level carry some of it, and so seem to drive.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchjgse import memory
from torchjgse.data.layout import by_lag
from torchjgse.data.source import Source
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.pipeline.settings import Settings

_PAIRS_PER_LAG = 20
"""With fewer, a long autoregression is too noisy to judge by."""

_FEWEST_NODES, _FEWEST_ROWS = 8, 1_000
"""The own lags of as many nodes are looked at as fit in a chunk. A series that is too long to leave
room for so many nodes is cut to its last rows."""

_SURVIVING = 0.25
"""Drives that keep less than this share of their gain, beside a long own past, are proxies."""


def drives_are_proxies(
    source: Source, parts: Sequence[Subnetworks], transitions: Sequence[Tensor], settings: Settings
) -> bool:
    """Return whether long autoregressions beat these fits of ``parts``, and absorb their drives."""
    reach = min(settings.max_lags, source.n // _PAIRS_PER_LAG)
    if reach <= source.lags or not hasattr(source, "panel"):
        return False
    panel = source.panel().with_lags(reach)
    if panel.n < source.n / 2:
        return False
    most = max(memory.CHUNK_ELEMENTS // (_FEWEST_NODES * reach), _FEWEST_ROWS)
    panel = panel.take(torch.arange(len(panel.rows), device=panel.device)[-most:])
    room, targets, drives = max(memory.CHUNK_ELEMENTS // (reach * panel.n), 1), [], []
    for part, B in zip(parts, transitions, strict=False):
        for nodes, block in zip(part.nodes, B * ~part.pilot.own.entries, strict=True):
            if len(driven := block.any(0).nonzero()[:room, 0]):
                layers = enumerate(by_lag(block)[..., driven], 1)
                terms = [b.mT @ panel.at_lag(lag, nodes).double() for lag, b in layers]
                drives.append(torch.stack(terms).sum(0))
                targets.append(nodes[driven])
                room -= len(driven)
    if not targets:
        return False
    present, *past = (panel.at_lag(lag, torch.cat(targets)).double() for lag in range(reach + 1))
    columns = torch.stack([*past, torch.cat(drives), present], -2)
    columns -= columns.mean(-1, keepdim=True)
    gram = columns @ columns.mT

    def log_noise(lags: int, driven: bool) -> float:
        kept = [*range(lags), *[reach] * driven, reach + 1]
        own = gram[:, kept][:, :, kept]
        ridged = own + 1e-9 * torch.diag_embed(own.diagonal(0, -2, -1))
        return float(2 * torch.linalg.cholesky_ex(ridged)[0][:, -1, -1].log().mean())

    short, short_driven = log_noise(source.lags, False), log_noise(source.lags, True)
    long, long_driven = log_noise(reach, False), log_noise(reach, True)
    cost = (reach - source.lags) * math.log(panel.n) / panel.n  # As in the BIC.
    return long + cost < short_driven and long - long_driven < _SURVIVING * (short - short_driven)
