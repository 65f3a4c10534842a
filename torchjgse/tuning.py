"""What makes the estimator's default good, for a module of your own.

Everything is on `FLOG`'s scale, for one network. Standardise the series first, as `JGSE` does.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.blocks import as_labels, scatter
from torchjgse.data.layout import Layout
from torchjgse.data.moments import Moments
from torchjgse.data.source import Pairs
from torchjgse.data.support import Support
from torchjgse.exceptions import FitWarning, warn
from torchjgse.fit.configure import choose_penalty
from torchjgse.fit.criteria import CRITERIA
from torchjgse.fit.driver import estimate
from torchjgse.fit.learned import method as learned
from torchjgse.fit.penalties.blocks import Blocks, pose_whole
from torchjgse.fit.preparing import with_unit_roots_barred
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Choice, Task
from torchjgse.fit.solving import pose_edges
from torchjgse.fit.tuned import dense
from torchjgse.fit.tuned.candidates import Candidates
from torchjgse.fit.tuned.tuning import tune as tune_levels
from torchjgse.fit.work import Work
from torchjgse.model import JointGraphVAR
from torchjgse.network import Provenance
from torchjgse.optim import FLOG
from torchjgse.options import check_choice, check_count
from torchjgse.penalty_names import NAMES, family
from torchjgse.solvers.joint import forbid
from torchjgse.solvers.result import Result

__all__ = ["PilotFit", "Tuned", "pilot", "tune"]


@dataclass(frozen=True, eq=False)
class PilotFit:
    """What can be said of a network with no tuning, from penalties of a few standard errors.

    Attributes
    ----------
    rough : Result
        A generous l1 fit, which is a good start for `GIST`.
    fit : Result
        The rough fit with most of its shrinkage and many of its false edges taken out.
    weight_b, weight_omega : Tensor
        The adaptive penalty on each entry at level 1: ``FLOG(model, a * weight_b, b *
        weight_omega)``. Levels near ``3 / sqrt(n)`` are usual.
    q : float or None
        The share of node pairs for `GIST` to keep, or None where screening gains nothing.
    blocks : ndarray, shape (p,)
        Subnetworks between which the data show no association.
    """

    rough: Result
    fit: Result
    weight_b: Tensor
    weight_omega: Tensor
    q: float | None
    blocks: np.ndarray


@dataclass(frozen=True, eq=False)
class Tuned:
    """Chosen penalties.

    Attributes
    ----------
    lambda_b, lambda_omega : Tensor
        The penalty on each entry, diagonals included, and ``inf`` where an edge is ruled out.
    penalty, criterion : str
    levels : tuple of float
        As ``lambda_b_`` and ``lambda_omega_`` of `JGSE`.
    selection : DataFrame
        Each candidate tried, as ``selection_``.
    """

    lambda_b: Tensor
    lambda_omega: Tensor
    penalty: str
    criterion: str | None
    levels: tuple[float, float]
    selection: pd.DataFrame

    def optimizer(self, model: JointGraphVAR) -> FLOG:
        """Return `FLOG` at these penalties.

        "average", "own" and "minnesota" fit B before Omega. `tune` left their B in the model, and
        this turns its ``requires_grad`` off.
        """
        if family(self.penalty) in ("average", "own", "minnesota"):
            model.B.requires_grad_(False)
        return FLOG(model, self.lambda_b, self.lambda_omega, penalize_diagonal=True)


@torch.no_grad()
def pilot(moments: Moments, *, random_state: int = 0) -> PilotFit:
    """Fit the pilot. ``random_state`` seeds the clustering."""
    if moments.n.ndim:
        raise ValueError("pilot takes the moments of one network; call it for each of a batch.")
    moments.refuse_constants()
    seed, support = check_count("random_state", random_state, 0), Support(Layout.of(moments.xy))
    nodes = torch.arange(moments.p, device=moments.n.device)[None]
    settings = Settings(penalty="adaptive", seed=seed, support=support)
    whole = Blocks.pose(nodes, moments.select(nodes), settings)
    rough, fit = (fit.map(lambda field: field[0]) for fit in (whole.pilot.rough, whole.pilot.fit))
    weight_b, weight_omega = (weight[0] for weight in whole.weighted)
    q, blocks = dense.choose_share(whole)[0], dense.choose_blocks(whole, None)[0]
    return PilotFit(rough, fit, weight_b, weight_omega, q, blocks)


@torch.no_grad()
def tune(
    model: JointGraphVAR,
    x: Any,
    y: Any,
    *,
    mask: Tensor | None = None,
    blocks: Any = None,
    penalty: str = "auto",
    criterion: str = "auto",
) -> Tuned:
    """Choose the penalties as `JGSE` does, and leave in ``model`` the start that they suit.

    The objective is not convex, so solve from there: ``tuned.optimizer(model).solve(moments)``.

    Parameters
    ----------
    model : JointGraphVAR
    x, y : Tensor, shapes (n, lags * p) and (n, p)
        Lagged pairs as for ``model.loss``, in time order.
    mask : Tensor of bool, shape (p, p), optional
        The node pairs that may have an edge, such as `GIST.mask`.
    blocks : array, shape (p,), optional
        A label per node. No edge joins two blocks.
    penalty, criterion : str
        As in `JGSE`. SCAD and MCP come back as their tangent at the solution.
    """
    check_choice("penalty", penalty, NAMES)
    check_choice("criterion", criterion, ("auto", *CRITERIA))
    source = Pairs.of(x, y, model.B.device)
    if model.B.shape != (source.X.shape[1], source.p):
        raise ValueError(
            f"x and y have {source.X.shape[1]} and {source.p} columns, which does not fit a model "
            f"whose B has shape {tuple(model.B.shape)}; tune takes one network, not a batch."
        )
    if mask is not None and (mask.shape != model.Omega.shape or not torch.equal(mask, mask.mT)):
        raise ValueError(f"mask must be symmetric and of shape {tuple(model.Omega.shape)}.")
    labels = as_labels("blocks", np.zeros(source.p) if blocks is None else blocks, source.p)
    screened = None if mask is None else csr_array(mask.cpu().numpy() != 0)
    support = Support(Layout.of(model.B), screened=screened).within(labels)
    settings = Settings(penalty=penalty, criterion=criterion, support=support)
    settings = choose_penalty(replace(settings, q=None, strategy="dense"), validated=False)
    task = with_unit_roots_barred(Task(source, settings, Work()))
    prepare = {"learned": _learned, "average": _averaged}.get(family(settings.penalty), _tuned)
    choice, (lambda_b, lambda_omega, B, Omega) = prepare(task)
    for message in choice.notes.warnings:
        warn(message, FitWarning)
    intercept = source.Y.double().mean(0) - source.X.double().mean(0) @ B
    model.load_state_dict({"B": B, "Omega": Omega, "intercept": intercept})
    selection = Provenance(selection=choice.selection).selection_table()
    return Tuned(
        lambda_b, lambda_omega, settings.penalty, choice.criterion, choice.levels, selection
    )


Prepared = tuple[Choice, list[Tensor]]
"""The choice; and both penalties and the start's B and Omega, each as one matrix."""


def _learned(task: Task) -> Prepared:
    posterior, edges, *_ = learned.select(task)
    whole = pose_whole(task.source, task.settings)
    *penalties, (B, Omega, _) = pose_edges(edges, whole.nodes, whole.moments)
    matrices = [*penalties, B, Omega]
    return learned.choice_of(task, posterior, edges), [matrix[0] for matrix in matrices]


def _averaged(task: Task) -> Prepared:
    solution, device = estimate(task), task.source.device
    fitted, level = solution.coefficients, solution.choice.levels[1]
    B, Omega = (torch.from_numpy(own.toarray()).to(device) for own in (fitted.B, fitted.Omega))
    deviations = Omega.inverse().diagonal().sqrt()
    lambda_omega = (level * deviations.outer(deviations)).fill_diagonal_(0)
    allowed = task.settings.support.masks(torch.arange(len(Omega), device=device)[None])[1][0]
    lambda_omega = lambda_omega.where(allowed.fill_diagonal_(True), torch.inf)
    return solution.choice, [torch.zeros_like(B), lambda_omega, B, Omega]


def _tuned(task: Task) -> Prepared:
    source, blocks = task.source, task.settings.support.blocks
    whole = pose_whole(source, task.settings)
    labels = np.zeros(source.p, np.int64) if blocks is None else blocks
    candidates = Candidates.within(source, whole, labels, None)
    choice = tune_levels(candidates, task)
    parts = [batch.pose(source, task.settings) for batch in candidates.batches]
    pieces = zip(*(part.as_l1(choice.levels) for part in parts), strict=True)
    nodes, likes = [part.nodes for part in parts], (whole.moments.xy[0], whole.moments.yy[0]) * 2
    matrices = [scatter(piece, nodes, like) for piece, like in zip(pieces, likes, strict=True)]
    together = torch.from_numpy(labels[:, None] == labels).to(source.device)
    return choice, [*forbid(matrices[0], matrices[1], together), *matrices[2:]]
