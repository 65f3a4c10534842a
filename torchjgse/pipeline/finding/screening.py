"""Screen the node pairs of a batch of subnetworks with GIST, from a rough l1 fit."""

import math

import torch
from torch import Tensor

from torchjgse.model import JointGraphVAR
from torchjgse.optim import GIST
from torchjgse.pipeline.notes import Notes, decided
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.groups import linked

SMALL_NETWORK = 30
"""With fewer nodes, "auto" neither screens nor cuts: there is nothing to gain."""

_STEPS, _TOLERANCE = 30, 1e-4
"""GIST only has to find the pattern, and from a rough fit that takes few steps."""

_LARGE, _PROBE, _SETTLED = 200, 4, 1e-3
"""With so many nodes and an automatic q, GIST stops if so many steps after its first exchange less
than this share of its pairs. That happens under a common factor, and it then stays so."""

_MOST_KEPT = 0.5
"""Screening that keeps more of the node pairs than this would save little."""


def choose_q(parts: list[Subnetworks], settings: Settings) -> tuple[float | None, Notes]:
    """Return the share of node pairs that the generous pilot links, or None if that is most."""
    if not any(map(settings.screens, settings.penalties)):
        return None, decided("No screening: the l1 penalty does better without it.")
    masks = [linked(part.pilot.fit.B, part.pilot.fit.precision) for part in parts]
    share = math.ceil(100 * share_linked(parts, masks)) / 100
    if not 0 < share <= _MOST_KEPT:
        return None, decided(f"No screening: a generous pilot fit links {share:.0%} of the pairs.")
    return share, Notes()


def share_linked(parts: list[Subnetworks], masks: list[Tensor]) -> float:
    """Return the share of the node pairs within blocks that the masks hold."""
    kept = sum(int(mask.triu(1).sum()) for mask in masks)
    sizes = torch.cat([part.moments.real.sum(-1) for part in parts])
    return kept / max(int((sizes * (sizes - 1)).sum()) // 2, 1)


def screened(part: Subnetworks, q: float | None) -> Subnetworks:
    """Return the blocks, each with a share ``q`` of its node pairs left."""
    return part if not q or q >= 1 else part.screened(screen(part, q)[0])


@torch.no_grad()
def screen(part: Subnetworks, q: float) -> tuple[Tensor, Tensor]:
    """Return the mask of the node pairs that GIST keeps, and its JAG."""
    rough, settings = part.pilot.rough, part.settings
    dtype = settings.dtype or torch.float64
    model = JointGraphVAR.from_tensors(rough.B.to(dtype), rough.precision.to(dtype))
    model.B.requires_grad_(settings.graphs != "dependence")
    model.Omega.requires_grad_(settings.graphs != "transition")
    optimizer = GIST(model, q, phi=settings.phi)

    def advance(steps: int) -> Tensor:
        optimizer.solve(part.moments, tol=_TOLERANCE, max_iter=steps, warn=False)
        return optimizer.mask

    if settings.q != "auto" or part.moments.p < _LARGE:
        advance(_STEPS)
    else:
        first, later = advance(1), advance(_PROBE)
        if bool((later & ~first).sum() > _SETTLED * first.sum()):
            advance(_STEPS - 1 - _PROBE)
    return optimizer.mask, model.jag(settings.phi)
