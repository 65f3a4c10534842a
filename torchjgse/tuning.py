"""What makes the estimator's default good, for a module of your own.

Everything is on `FLOG`'s scale, for one network. Standardise the series first, as `JGSE` does.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchjgse.data.blocks import as_labels, scatter
from torchjgse.data.moments import Moments
from torchjgse.data.panel import Panel
from torchjgse.data.source import Pairs
from torchjgse.exceptions import FitWarning, warn
from torchjgse.model import JointGraphVAR
from torchjgse.network import Provenance
from torchjgse.optim import FLOG
from torchjgse.options import check_choice, check_count
from torchjgse.penalty_names import NAMES
from torchjgse.pipeline.choosing.criteria import CRITERIA
from torchjgse.pipeline.choosing.tuning import Choice, Tuner
from torchjgse.pipeline.finding import dense
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.penalties.shapes import shape_of
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.joint import forbid, intercept_of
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

        "own" and "minnesota" fit B before Omega. `tune` left their B in the model, and this turns
        its ``requires_grad`` off.
        """
        if not shape_of(self.penalty).joint:
            model.B.requires_grad_(False)
        return FLOG(model, self.lambda_b, self.lambda_omega, penalize_diagonal=True)


class _OrderedPairs(Pairs):
    """Lagged pairs in time order, so that the rows of Y also reach further back than X does."""

    def panel(self) -> Panel:
        times = torch.arange(self.n, device=self.device)
        follows = (self.X[:, : self.p] == self.Y.roll(1, 0)).all(1)
        ages = times - times.masked_fill(follows, 0).cummax(0).values
        return Panel(self.Y.T, times, ages, 0, self.labels).with_lags(self.lags)


@torch.no_grad()
def pilot(moments: Moments, *, random_state: int = 0) -> PilotFit:
    """Fit the pilot. ``random_state`` seeds the clustering."""
    if moments.n.ndim:
        raise ValueError("pilot takes the moments of one network; call it for each of a batch.")
    moments.refuse_constants()
    whole = Subnetworks.whole(moments, Settings(seed=check_count("random_state", random_state, 0)))
    rough, fit = (fit.map(lambda field: field[0]) for fit in (whole.pilot.rough, whole.pilot.fit))
    weight_b, weight_omega = (weight[0] for weight in whole.weighted("adaptive"))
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
        The node pairs that may have an edge, such as `GIST.mask`. With ``penalty="auto"`` it is a
        screening, which l1 does better without; with a penalty named it always holds.
    blocks : array, shape (p,), optional
        A label per node. No edge joins two blocks.
    penalty, criterion : str
        As in `JGSE`. SCAD and MCP come back as their tangent at the solution.
    """
    check_choice("penalty", penalty, NAMES)
    check_choice("criterion", criterion, ("auto", *CRITERIA))
    source = _OrderedPairs.of(x, y, model.B.device)
    if model.B.shape != (source.X.shape[1], source.p):
        raise ValueError(
            f"x and y have {source.X.shape[1]} and {source.p} columns, which does not fit a model "
            f"whose B has shape {tuple(model.B.shape)}; tune takes one network, not a batch."
        )
    if mask is not None and (mask.shape != model.Omega.shape or not torch.equal(mask, mask.mT)):
        raise ValueError(f"mask must be symmetric and of shape {tuple(model.Omega.shape)}.")
    q = None if mask is None else "auto" if penalty == "auto" else 1.0
    settings = Settings(q=q, penalty=penalty, criterion=criterion)
    labels = as_labels("blocks", np.zeros(source.p) if blocks is None else blocks, source.p)
    whole = dense.pose_whole(source, settings)
    mask = None if mask is None else mask.to(source.device, torch.bool)
    candidates = Candidates.within(source, whole, labels, mask)
    choice = Tuner(candidates, None, settings).choose()
    for message in choice.notes.warnings:
        warn(message, FitWarning)
    lambda_b, lambda_omega, B, Omega = _joined(candidates, choice, whole)
    intercept = intercept_of(whole.moments, B)[0]
    model.load_state_dict({"B": B, "Omega": Omega, "intercept": intercept})
    selection = Provenance(selection=choice.selection).selection_table()
    return Tuned(lambda_b, lambda_omega, choice.penalty, choice.criterion, choice.levels, selection)


def _joined(candidates: Candidates, choice: Choice, whole: Subnetworks) -> list[Tensor]:
    """Return both penalties and the start's B and Omega, each as one matrix for all blocks."""
    parts = [batch.pose(candidates.source, whole.settings) for batch in candidates.batches]
    pieces = zip(*(part.as_l1(choice.penalty, choice.levels) for part in parts), strict=True)
    nodes, likes = [part.nodes for part in parts], (whole.moments.xy[0], whole.moments.yy[0]) * 2
    matrices = [scatter(piece, nodes, like) for piece, like in zip(pieces, likes, strict=True)]
    labels = torch.from_numpy(candidates.blocks).to(candidates.source.device)
    return [*forbid(matrices[0], matrices[1], labels[:, None] == labels), *matrices[2:]]
