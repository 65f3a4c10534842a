"""What makes the estimator's default good, for a module of your own.

Everything is on `FLOG`'s scale, for one network. Standardise the series first, as `JGSE` does;
`train` does that itself.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.adjust.tails import Distances, fit_tails
from torchjgse.data.blocks import as_labels, scatter
from torchjgse.data.layout import Layout, lagged_pairs
from torchjgse.data.moments import Moments
from torchjgse.data.sample import as_arrays
from torchjgse.data.source import Pairs
from torchjgse.data.support import Support
from torchjgse.exceptions import FitWarning, quote_names, warn
from torchjgse.fit import neural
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
from torchjgse.model import JointGraphVAR, NeuralGraphVAR
from torchjgse.model.dense import DenseGraphVAR
from torchjgse.network import Provenance
from torchjgse.optim import FLOG
from torchjgse.options import check_choice, check_count, check_number
from torchjgse.penalty_names import NAMES, family
from torchjgse.solvers.joint import forbid
from torchjgse.solvers.result import Result

__all__ = ["PilotFit", "Tuned", "pilot", "train", "tune"]

_HELD_OUT = 0.2
"""The share of the lagged pairs, the last in time, on which `train` compares its fits."""

_FEWEST_PAIRS = 50
"""That leaves ten held-out rows, and with fewer their standard error means little."""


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
    A model with tails is left at the Gaussian solution, with the likeliest degrees of freedom, and
    goes on by ``step``.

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
        As in `JGSE`. SCAD and MCP come back as their tangent at the solution. Under "cv", "auto"
        means "l1", whose levels are chosen by the held-out likelihood: a module is judged by that,
        and the average of forecasters by each node's squared error.
    """
    check_choice("penalty", penalty, NAMES)
    check_choice("criterion", criterion, ("auto", *CRITERIA))
    if isinstance(model, NeuralGraphVAR) or model.features > 1:
        raise TypeError(
            "tune is for a linear model of the series' own past. Use tuning.train for a "
            "NeuralGraphVAR; with features, compare FLOG's penalties on held-out rows."
        )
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
    penalty = "l1" if (penalty, criterion) == ("auto", "cv") else penalty
    settings = Settings(penalty=penalty, criterion=criterion, support=support)
    settings = choose_penalty(replace(settings, q=None, strategy="dense"), validated=False)
    task = with_unit_roots_barred(Task(source, settings, Work()))
    prepare = {"learned": _learned, "average": _averaged}.get(family(settings.penalty), _tuned)
    choice, (lambda_b, lambda_omega, B, Omega) = prepare(task)
    for message in choice.notes.warnings:
        warn(message, FitWarning)
    intercept = source.Y.double().mean(0) - source.X.double().mean(0) @ B
    gaussian = JointGraphVAR.from_tensors(B, Omega, intercept)
    selection = Provenance(selection=choice.selection).selection_table()
    tuned = Tuned(
        lambda_b, lambda_omega, settings.penalty, choice.criterion, choice.levels, selection
    )
    if model.tails:
        tuned.optimizer(gaussian).solve(Moments.from_pairs(source.X, source.Y))
    _load(model, gaussian.state_dict(), source.Y - gaussian(source.X.to(B)))
    return tuned


@torch.no_grad()
def train(
    model: NeuralGraphVAR,
    series: Any,
    *,
    tolerance: float = 0.1,
    steps: int = 150,
    progress: bool = False,
    random_state: int = 0,
) -> NeuralGraphVAR:
    """Train ``model`` from new weights, under penalties that are chosen on held-out rows.

    It is fitted to the first four fifths of the rows under ever larger group penalties. Each target
    takes the sparsest fit that forecasts the last fifth about as well as its best, and the drives
    of that are refitted to all the rows. Omega is `JGSE`'s for the residuals. If the networks
    forecast no better than `JGSE`'s linear fit, by a standard error, the model becomes that fit.

    Parameters
    ----------
    model : NeuralGraphVAR
    series : array, Tensor or DataFrame of shape (time, nodes), or a list of such runs
        In any units. Lagged pairs with a gap are left out.
    tolerance : float
        "About as well" is within a standard error, plus this share of what all the other nodes
        together take off the target's squared error. Where there is little noise, faint indirect
        effects are significant too, and this drops them. Use 0 for the best forecasts.
    steps : int
        The gradient steps at each penalty.
    progress : bool
    random_state : int

    Returns
    -------
    NeuralGraphVAR
        ``model`` itself, with exact zeros in ``drives()`` and ``Omega``.

    References
    ----------
    Zou (2006). The adaptive lasso and its oracle properties. JASA 101(476).
    Meinshausen (2007). Relaxed lasso. Computational Statistics and Data Analysis 52(1).

    Examples
    --------
    >>> import numpy as np
    >>> from torchjgse import NeuralGraphVAR, tuning
    >>> series = np.random.default_rng(0).standard_normal((300, 2))
    >>> series[1:, 1] += 2 * abs(series[:-1, 0])
    >>> drives = tuning.train(NeuralGraphVAR(2), series, steps=30).drives()
    >>> bool(drives[0, 1] > 0), bool(drives[1, 0] > 0)
    (True, False)
    """
    if not isinstance(model, NeuralGraphVAR) or model.features > 1:
        raise TypeError(
            "train takes a NeuralGraphVAR with one feature for each node. Use tuning.tune for a "
            "JointGraphVAR, and FLOG.step for a model with features."
        )
    check_number("tolerance", tolerance, positive=False, most=1)
    seed, steps = check_count("random_state", random_state, 0), check_count("steps", steps)
    rows, center, scale = _standardized_pairs(model, series)
    first = round((1 - _HELD_OUT) * len(rows.y))
    seen, held_out = (neural.Rows(*(t[own] for t in rows)) for own in np.s_[:first, first:])
    settings = Settings(penalty="learned", seed=seed, progress=progress)
    model.reset_parameters(generator := torch.Generator().manual_seed(seed))
    path = neural.Path(model, steps, generator)
    for drives in (bar := settings.bar("Training", path.follow(seen, held_out), unit=" penalties")):
        bar.set_postfix(drives=drives)
    best, sparsest = path.choose(tolerance)
    path.refit(best, sparsest, seen, check=True)
    errors, (B, _, intercept) = held_out.errors(model).square(), _linear_fit(seen, settings)
    # To first order, this is what each row gains in log-likelihood.
    linear = held_out.errors(lambda x: x @ B + intercept).square()
    gains = ((linear - errors) / (linear + errors).mean(0)).sum(1)
    if gains.mean() > gains.std() / len(gains) ** 0.5:
        optimism = (errors.mean(0) / seen.errors(model).square().mean(0)).clamp(min=1)
        path.refit(best, sparsest, rows)
        noise = rows._replace(y=rows.errors(model))
        Omega = _linear_fit(noise, settings, "dependence")[1]
        Omega = Omega / optimism.outer(optimism).sqrt()
    else:
        B, Omega, intercept = _linear_fit(rows, settings)
        model.B.zero_()[: len(B)] = B
    model.intercept[0] += rows.errors(model).mean(0)
    _load(model, {"Omega": Omega, "center": center, "scale": scale}, rows.errors(model))
    return model


def _standardized_pairs(model: NeuralGraphVAR, series: Any) -> tuple[neural.Rows, Tensor, Tensor]:
    """Return the complete lagged pairs, with the center and the scale of their nodes."""
    given = as_arrays(series)
    runs = [torch.from_numpy(np.array(run, np.float64)) for run in given.values]
    if runs[0].shape[1] != model.p:
        raise ValueError(f"The series have {runs[0].shape[1]} nodes, and the model {model.p}.")
    pairs = [lagged_pairs(run, model.lags) for run in runs if len(run) > model.lags]
    source = None
    if pairs:
        X, Y = map(torch.cat, zip(*pairs, strict=True))
        source = Pairs.of(X, Y, model.B.device)
    if source is None or source.n < _FEWEST_PAIRS:
        raise ValueError(
            f"train needs at least {_FEWEST_PAIRS} complete pairs of rows; with fewer, fit JGSE."
        )
    center, scale = source.Y.mean(0), source.Y.std(0)
    x = (source.X.unflatten(1, (-1, model.p)) - center) / scale
    if not bool((usable := x.isfinite().flatten(0, 1).all(0)).all()):
        culprits = quote_names(np.array(given.names or source.labels)[~usable.cpu().numpy()])
        raise ValueError(
            f"Columns {culprits} are constant or hold infinite values; drop them, or set those "
            "values to NaN."
        )
    rows = neural.Rows(x.flatten(1).to(model.B), ((source.Y - center) / scale).to(model.B))
    return rows, center, scale


def _linear_fit(rows: neural.Rows, settings: Settings, graphs: str = "joint") -> list[Tensor]:
    """Return `JGSE`'s B, Omega and intercept. It standardises the targets, and they may not be."""
    scale = rows.y.std(0)
    source = Pairs(rows.x.double(), (rows.y / scale).double())
    support = Support.of(Layout(source.p, source.lags), graphs)
    settings = replace(settings, support=support, graphs=graphs, q=None, strategy="dense")
    fitted = estimate(Task(source, settings, Work())).coefficients
    arrays = fitted.B.toarray(), fitted.Omega.toarray(), fitted.intercept
    B, Omega, intercept = (torch.from_numpy(array).to(scale) for array in arrays)
    return [B * scale, Omega / scale.outer(scale), intercept * scale]


def _load(model: DenseGraphVAR, values: dict[str, Tensor], residuals: Tensor) -> None:
    """Put a Gaussian fit into ``model``; with tails, as the likeliest t noise of the same shape."""
    if model.tails:
        squares = (residuals @ values["Omega"] * residuals).sum(1).cpu().double().numpy()
        tails = fit_tails(Distances(squares, np.full(len(squares), model.p)))
        degrees = residuals.new_tensor(tails.degrees)
        values = values | {"Omega": values["Omega"] / tails.scale, "log_degrees": degrees.log()}
    model.load_state_dict(model.state_dict() | values)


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
