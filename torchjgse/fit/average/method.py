"""Weight the members by forward validation, and fit Omega to what their average leaves."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse import decompose
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.data.panel import Panel
from torchjgse.fit import criteria
from torchjgse.fit.average.members import Group, family
from torchjgse.fit.learned import method as learned
from torchjgse.fit.penalties.equationwise import Own
from torchjgse.fit.penalties.posed import NOISE_FLOOR
from torchjgse.fit.solution import Choice, Solution, Task
from torchjgse.fit.tuned import method as tuned
from torchjgse.network import Coefficients
from torchjgse.notes import Notes, decided, doubted
from torchjgse.options import asks_for_cuts

_SHARPNESS = 2.0
"""A member's weight falls by this many nats for each unit of its log error, times the root of the
held-out rows. So a lead of one standard error counts about the same at any length."""

_BY_NODE = 0.5
"""The share of that error which is the node's own. The rest is the mean over all nodes."""

_LEAST_WEIGHT = 1e-3
"""A member with less changes no forecast, and would only fill B with entries."""


def fit(task: Task) -> Solution:
    """Return the average as one network."""
    task, notes = _within_cuts(task)
    settings, panel = task.settings, task.source.panel()
    if any(
        given is not None and given.ndim for given in (settings.lambda_b, settings.lambda_omega)
    ):
        raise ValueError(
            "With penalty='average', lambda_b and lambda_omega must be single numbers. Use prior= "
            "or forbid= for single edges, or name another penalty."
        )
    usual = Own.usual_errors[0] / math.sqrt(panel.n)
    level = usual if settings.lambda_b is None else float(settings.lambda_b)
    groups = family(task, level)
    names = [name for group in groups for name in group.names]
    if task.earlier and (rows := [r for r in task.earlier.facts.selection if "member" in r]):
        known = {row["member"]: row["weight"] for row in rows}
        weights = panel.values.new_tensor([known.get(name, 0.0) for name in names]).double()
        weights, errors = (weights / weights.sum())[:, None].expand(-1, panel.p), None
    else:
        errors, count = _held_out_errors(groups, panel, task)
        weights = _weights(errors, count)
        rows = _selection(names, errors / count, weights, task)
    B, intercept = _combined(groups, panel, weights)
    residuals = panel.residuals(B, intercept)
    optimism = 1.0 if errors is None else _optimism(errors, weights, residuals, panel, task)
    noise = _noise(residuals, B, intercept, optimism, task)
    criterion = "validation" if task.validation is not None else "cv"
    choice = Choice((level, noise.choice.levels[1]), criterion, rows + noise.choice.selection)
    choice = replace(choice, notes=notes + _explain(rows, groups, task) + noise.choice.notes)
    fitted = replace(noise.coefficients, B=B, intercept=intercept)
    blocks = settings.subnetworks
    if not isinstance(blocks, np.ndarray):
        blocks = (
            np.zeros(panel.p, np.int64) if blocks is None else decompose.components(fitted.jag(1))
        )
    q = settings.q if isinstance(settings.q, float) else None
    return replace(noise, coefficients=replace(fitted, blocks=blocks), choice=choice, q=q)


def _within_cuts(task: Task) -> tuple[Task, Notes]:
    """Screen and cut once for all the members, if the options ask for that."""
    settings, wish = task.settings, task.settings.subnetworks
    cuts = asks_for_cuts(wish)
    if not (cuts or isinstance(settings.q, float)):
        return task, Notes()
    plain = Task(task.source, settings.plain(settings.support), task.work)
    posterior, _, blocks, loss = learned.select(plain)
    support = posterior.task.settings.support
    settings = replace(settings, support=support.within(blocks) if cuts else support)
    return task._replace(
        settings=replace(settings, subnetworks=blocks if cuts else wish)
    ), loss.notes


def _held_out_errors(groups: list[Group], panel: Panel, task: Task) -> tuple[Tensor, float]:
    """Return each member's summed squared errors at each node, and the rows that they are of."""
    if task.validation is not None:
        folds = [(panel, task.validation.panel())]
    else:
        numbers = torch.arange(len(panel.rows), device=panel.device)
        ends = criteria.forward_folds(len(numbers))
        folds = [(panel.take(numbers[:a]), panel.take(numbers[a:b])) for a, b in ends]
    errors = []
    for train, test in task.settings.bar("Validating", folds):
        fits = ((group.fit(replace(train, lags=group.lags)), group.lags) for group in groups)
        errors.append(torch.cat([fit.errors(replace(test, lags=lags)) for fit, lags in fits]))
    count = sum(test.n for _, test in folds)
    return torch.stack(errors).sum(0).nan_to_num(torch.inf).clamp(min=NOISE_FLOOR * count), count


def _weights(errors: Tensor, count: float) -> Tensor:
    excess = _BY_NODE * errors.log() + (1 - _BY_NODE) * errors.log().mean(1, keepdim=True)
    weights = (-_SHARPNESS * math.sqrt(count) * excess).softmax(0)
    weights = weights * (weights >= _LEAST_WEIGHT)
    return weights / weights.sum(0)


def _combined(groups: list[Group], panel: Panel, weights: Tensor) -> tuple[csr_array, np.ndarray]:
    B, intercept = csr_array((panel.lags * panel.p, panel.p)), np.zeros(panel.p)
    for group, shares in zip(groups, weights.split([len(g.names) for g in groups]), strict=True):
        if bool(shares.any()):
            part, offset = group.fit(replace(panel, lags=group.lags)).combined(shares)
            part.resize(B.shape)
            B, intercept = B + part, intercept + offset
    return B, intercept


def _optimism(
    errors: Tensor, weights: Tensor, residuals: Tensor, panel: Panel, task: Task
) -> Tensor:
    """Return by how much each node errs more on rows that it has not seen than on those it has."""
    length, held_out = len(panel.rows), (errors.where(weights > 0, 0) * weights).sum(0)
    squares = residuals.square().unflatten(1, (panel.layers, length)).sum(1)
    if task.validation is None:
        seen = squares[:, criteria.forward_folds(length)[0][0] :].sum(1) * (panel.n / length)
    else:
        seen = squares.mean(1) * task.validation.n
    return (held_out / seen).nan_to_num(1, 1).clamp(min=1)


def _noise(
    residuals: Tensor, B: csr_array, intercept: np.ndarray, optimism: Tensor | float, task: Task
) -> Solution:
    """Return the graphical lasso of the residuals' correlations, at its best held-out level."""
    panel, settings, held_out = task.source.panel(), task.settings, None
    variances = residuals.square().sum(1) / len(panel.rows) + NOISE_FLOOR
    unit = variances.rsqrt()[:, None]
    if task.validation is not None:
        later = task.validation.panel()
        held_out = AdjustedPanel.of_noise(later.residuals(B, intercept) * unit, later)
    support = settings.support.with_lags(1)
    support = replace(support, graphs=tuple(g for g in support.graphs if g == "dependence"))
    criterion = "cv" if task.validation is None else "validation"
    options: dict[str, Any] = {"penalty": "l1", "lags": 1, "q": None, "criterion": criterion}
    settings = replace(settings, lambda_b=unit.new_ones(()), prior=None, support=support, **options)
    if settings.strategy == "dense":  # The support holds any cuts that were asked for.
        settings = replace(settings, subnetworks=None)
    if settings.lambda_omega is None and task.earlier and (old := task.earlier.facts.lambda_omega):
        facts = task.earlier.facts
        level = old * math.sqrt((facts.worth or facts.n_pairs) / panel.n)
        settings = replace(settings, lambda_omega=unit.new_tensor(level).double())
    noise = AdjustedPanel.of_noise(residuals * unit, panel)
    solution = tuned.fit(Task(noise, settings, task.work, held_out))
    if settings.lambda_omega is not None:
        solution = replace(solution, choice=Choice((1.0, float(settings.lambda_omega))))
    scale = (variances * optimism).sqrt().cpu().double().numpy()
    fitted: Coefficients = solution.coefficients.in_units(0 * scale, scale)
    return replace(solution, coefficients=fitted)


def _selection(
    names: list[str], errors: Tensor, weights: Tensor, task: Task
) -> list[dict[str, Any]]:
    """Return a row for each member, with its mean log squared error and its mean weight."""
    scores, shares = errors.log().mean(1).tolist(), weights.mean(1).tolist()
    return [
        {
            "penalty": task.settings.penalty,
            "criterion": "forecast",
            "lambda_b": math.nan,
            "lambda_omega": math.nan,
            "score": score,
            "df": 0,
            "converged": math.isfinite(score),
            "saturated": False,
            "chosen": False,
            "member": name,
            "weight": share,
        }
        for name, score, share in zip(names, scores, shares, strict=True)
    ]


def _explain(rows: list[dict[str, Any]], groups: list[Group], task: Task) -> Notes:
    totals: dict[str, float] = {}
    for row in rows:
        kind = row["member"].partition(",")[0]
        totals[kind] = totals.get(kind, 0) + row["weight"]
    shares = ", ".join(f"{kind} {share:.0%}" for kind, share in totals.items())
    when = "as on earlier rows" if task.earlier else "by their errors on held-out rows"
    notes = decided(f"Averaged {len(rows)} models, weighted {when}: {shares}.")
    if groups[1:] and (near := groups[1].lags) < task.source.lags:
        notes += decided(f"Own lags reach {task.source.lags} rows back, and others' lags {near}.")
    if task.settings.criterion == "validation" and task.validation is None and not task.earlier:
        notes += doubted(
            "There were no validation series, so the models were weighted by cross-validation. "
            "Pass fit(series, validation=...), or set criterion='cv'."
        )
    return notes
