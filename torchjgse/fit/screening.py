"""Screen the node pairs with GIST: in dense blocks from a rough l1 fit, or on lists."""

import math

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.fit.learned.posterior import learn
from torchjgse.fit.learned.sweeps import Sweeps
from torchjgse.fit.penalties.blocks import Blocks, pose_whole
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Task
from torchjgse.linalg.sparse import with_values
from torchjgse.model import JointGraphVAR, SparseGraphVAR
from torchjgse.network import Coefficients
from torchjgse.notes import Notes, decided
from torchjgse.optim import GIST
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


def choose_q(
    parts: list[Blocks], settings: Settings, within: float = 1.0
) -> tuple[float | None, Notes]:
    """Return the share of node pairs that the generous pilot links, or None if that is most.

    ``within`` is the share of all the node pairs that lie within a block.
    """
    if not settings.screens:
        return None, decided(
            f"No screening: the {settings.penalty} penalty does better without it."
        )
    masks = [linked(part.pilot.fit.B, part.pilot.fit.precision) for part in parts]
    share = math.ceil(100 * share_linked(parts, masks)) / 100
    if not 0 < share <= _MOST_KEPT:
        return None, decided(f"No screening: a generous pilot fit links {share:.0%} of the pairs.")
    return share * within, decided(
        f"Screening kept the {100 * share * within:.2g}% of the node pairs that a generous first "
        f"fit links (q={share * within:.3g})."
    )


def screen_network(task: Task, q: float) -> csr_array:
    """Return the share ``q`` of all the node pairs that GIST keeps."""
    if task.settings.strategy == "tiled":
        return screen_lists(learn(task).sweeps, q, task.settings.phi)
    whole = pose_whole(task.source, task.settings.plain(task.settings.support, "l1"))
    return csr_array(screen(whole, q)[0][0].cpu().numpy())


@torch.enable_grad()
def screen_lists(sweeps: Sweeps, q: float, phi: float) -> csr_array:
    """Return the share ``q`` of all the node pairs that GIST keeps among the listed ones.

    It starts at the posterior means, and steps on the pseudo-likelihood, which has no determinant.
    """
    rows, p = sweeps.rows, sweeps.rows.layout.p
    listed = sweeps.B.pairs(-np.inf) + sweeps.Omega.pairs(-np.inf)
    if (listed := csr_array(listed + listed.T)).nnz <= q * p * (p - 1):
        return listed
    B, links = (
        with_values(entries.listed, values.cpu().numpy())
        for entries, values in ((sweeps.B, sweeps.B.value), (sweeps.Omega, sweeps.links))
    )
    Omega = links + scipy.sparse.diags_array(sweeps.diagonal.cpu().numpy())
    model = SparseGraphVAR(csr_array(B.T), csr_array(Omega), np.zeros(p, np.float32))
    x, y = (own.T * own.shape[1] ** 0.5 for own in (rows.past, rows.present))
    optimizer = GIST(model.to(rows.device), q, phi=phi)

    def closure() -> Tensor:
        loss = model.pseudo_loss(x, y)
        loss.backward()
        return loss

    for _ in range(_STEPS):
        optimizer.step(closure)
    B, Omega = model.matrices()
    return Coefficients(B, Omega, np.zeros(p), np.zeros(p, np.int64)).jag(phi)


def share_linked(parts: list[Blocks], masks: list[Tensor]) -> float:
    """Return the share of the node pairs within blocks that the masks hold."""
    kept = sum(int(mask.triu(1).sum()) for mask in masks)
    sizes = torch.cat([part.moments.real.sum(-1) for part in parts])
    return kept / max(int((sizes * (sizes - 1)).sum()) // 2, 1)


def screened(part: Blocks, q: float | None) -> Blocks:
    """Return the blocks, each with a share ``q`` of its node pairs left."""
    return part if not q or q >= 1 else part.screened(screen(part, q)[0])


@torch.no_grad()
def screen(part: Blocks, q: float) -> tuple[Tensor, Tensor]:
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
