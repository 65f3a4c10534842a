"""Screen the pairs of a batch of subnetworks with GIST, from a rough l1 fit."""

import math

import torch
from torch import Tensor

from torchjgse.model import JointGraphVAR
from torchjgse.optim import GIST
from torchjgse.pipeline.settings import Record, Settings
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.solvers.groups import linked

SMALL_NETWORK = 30
"""With fewer nodes, "auto" neither screens nor cuts: there is nothing to gain."""

STEPS = 30
"""GIST only has to find the pattern, and from a rough fit that takes few steps."""


def choose_q(parts: list[Subnetworks], settings: Settings, record: Record) -> float | None:
    """Return the share of pairs that the generous pilot links, or None if that is most."""
    if not any(map(settings.screens, settings.penalties)):
        record.decisions.append("No screening: the l1 penalty does better without it.")
        return None
    masks = [linked(part.pilot.B, part.pilot.precision) for part in parts]
    share = math.ceil(100 * share_linked(parts, masks)) / 100
    if not 0 < share <= 0.5:
        record.decisions.append(
            f"No screening: a generous pilot fit links {share:.0%} of the pairs."
        )
        return None
    record.decisions.append(f"Screening keeps q={share:g}: what a generous pilot fit links.")
    return share


def share_linked(parts: list[Subnetworks], masks: list[Tensor]) -> float:
    """Return the share of the pairs within blocks that the masks hold."""
    kept = sum(int(mask.triu(1).sum()) for mask in masks)
    sizes = torch.cat([part.moments.real.sum(-1) for part in parts])
    return kept / max(int((sizes * (sizes - 1)).sum()) // 2, 1)


def screened(part: Subnetworks, q: float | None, settings: Settings) -> Subnetworks:
    """Return the blocks, each with a share ``q`` of its pairs left."""
    return part if not q or q >= 1 else part.screened(screen(part, q, settings)[0])


@torch.no_grad()
def screen(part: Subnetworks, q: float, settings: Settings) -> tuple[Tensor, Tensor]:
    """Return the mask of the pairs that GIST keeps, and its JAG."""
    rough = part.rough
    model = JointGraphVAR.from_tensors(
        rough.B.to(settings.dtype), rough.precision.to(settings.dtype)
    )
    model.B.requires_grad_(settings.graphs != "dependence")
    model.Omega.requires_grad_(settings.graphs != "transition")
    optimizer = GIST(model, q, phi=settings.phi)
    optimizer.solve(part.moments, tol=1e-4, max_iter=STEPS, warn=False)
    return optimizer.mask, model.jag(settings.phi)
