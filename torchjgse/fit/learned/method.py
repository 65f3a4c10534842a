"""Learn the prior, keep the entries that are likelier than not, and fit them with FLOG."""

import math
from dataclasses import replace

import numpy as np
import scipy.special
from scipy.sparse import csr_array

from torchjgse.data.support import GRAPHS
from torchjgse.fit import screening, subnetworks
from torchjgse.fit.learned.posterior import Posterior, learn
from torchjgse.fit.solution import Choice, Solution, Task
from torchjgse.fit.solving import Edges, solve_edges
from torchjgse.linalg.sparse import kept, row_of_each, with_values
from torchjgse.notes import Notes, decided, doubted

_LEAST_PENALTY, _DOUBT_PENALTY = 0.1, 2.0
"""In standard errors: on every edge, and times its chance of being false. A sure edge is nearly
unshrunk, and a doubtful one shrinks about as its posterior mean does."""

_WORTH_NAMING = 0.5
"""The decisions name the features whose slope is at least this, in log-odds."""


def fit(task: Task) -> Solution:
    """Return the network under the learned prior."""
    posterior, edges, blocks, (notes, left_out) = select(task)
    solution = solve_edges(task, edges, blocks, posterior.sweeps.rows)
    choice = choice_of(task, posterior, edges)
    q = task.settings.q if isinstance(task.settings.q, float) else None
    return replace(solution, notes=notes + solution.notes, choice=choice, q=q, left_out=left_out)


def select(task: Task) -> tuple[Posterior, Edges, np.ndarray, subnetworks.Loss]:
    """Return the posterior, the penalties on the likely edges, their blocks, and what cuts lost."""
    settings, errors = task.settings, _errors(task)
    if isinstance(settings.subnetworks, np.ndarray):
        settings = replace(settings, support=settings.support.within(settings.subnetworks))
    task = task._replace(settings=settings)
    if isinstance(settings.q, float) and settings.q < 1:
        support = replace(settings.support, screened=screening.screen_network(task, settings.q))
        task = task._replace(settings=replace(settings, support=support))
    posterior = learn(task, errors)
    blocks, loss = subnetworks.cut(posterior.sweeps.strengths(), task)
    return posterior, _penalties(posterior, blocks), blocks, loss


def _errors(task: Task) -> tuple[float | None, float | None]:
    """Return the standard errors that are given, or that an earlier fit has settled."""
    settings, errors = task.settings, []
    for graph, name in zip(GRAPHS, ("lambda_b", "lambda_omega"), strict=True):
        given = getattr(settings, name)
        if not settings.support.has(graph):
            given = None
        if given is not None and (given.ndim or not 0 < float(given) < math.inf):
            raise ValueError(
                f"With penalty='learned', {name} is a standard error, and must be one positive "
                "number. Use prior= or forbid= for single edges, or name another penalty."
            )
        if given is None and task.earlier and (old := getattr(task.earlier.facts, name)):
            facts = task.earlier.facts
            given = old * math.sqrt((facts.worth or facts.n_pairs) / task.source.n)
        errors.append(None if given is None else float(given))
    return errors[0], errors[1]


def _penalties(posterior: Posterior, blocks: np.ndarray) -> Edges:
    """Return FLOG's problem on the scale of the source."""
    sweeps, penalties = posterior.sweeps, []
    of_b, of_omega = sweeps.spreads(sweeps.B.listed, sweeps.Omega.listed)
    # A predictor that the others nearly replace would shrink by many standard errors.
    weights, targets = sweeps.weights(), sweeps.B.lists.pattern.rows
    inflation = (sweeps.B.cavity.variance * weights[targets]).clamp(min=1)
    # Where the nodes' noises nearly cancel, Omega's diagonal far exceeds the precision that the
    # sweeps trust. Penalties by the one empty B, and by the other hardly hold it, so they take
    # the geometric mean.
    inflation *= (sweeps.diagonal / (weights * sweeps.B.error**2)).sqrt()[targets]
    both = of_b * inflation.rsqrt().cpu().numpy(), of_omega
    for entries, spreads in zip((sweeps.B, sweeps.Omega), both, strict=True):
        listed, log_odds = entries.listed, entries.log_odds.cpu().double().numpy()
        level = _LEAST_PENALTY + _DOUBT_PENALTY * scipy.special.expit(-log_odds)
        inside = blocks[row_of_each(listed)] == blocks[listed.indices % len(blocks)]
        chosen = kept(with_values(listed, level * entries.error * spreads), (log_odds > 0) & inside)
        penalties.append(csr_array(chosen.T))
    lambda_omega = csr_array(penalties[1].minimum(penalties[1].T))
    start, ridge = csr_array(sweeps.transitions().T), _LEAST_PENALTY * sweeps.Omega.error
    return Edges(penalties[0], lambda_omega, start, ridge)


def choice_of(task: Task, posterior: Posterior, edges: Edges) -> Choice:
    """Return the standard errors as the levels, with what was learned."""
    settings, sweeps = task.settings, posterior.sweeps
    errors = sweeps.B.error, sweeps.Omega.error
    b, omega = (e if tuned else math.nan for e, tuned in zip(errors, settings.tuned, strict=True))
    criterion = "evidence" if any(settings.tuned) else None
    row = {
        "penalty": settings.penalty,
        "criterion": criterion,
        "lambda_b": b,
        "lambda_omega": omega,
        "score": -2 * (sweeps.B.log_evidence() + sweeps.Omega.log_evidence() / 2),
        "df": int(edges.lambda_b.nnz + edges.lambda_omega.nnz // 2 + task.source.p),
        "converged": True,
        "saturated": False,
        "chosen": True,
    }
    return Choice(errors, criterion, [row] if criterion else [], _explain(task, posterior))


def _explain(task: Task, posterior: Posterior) -> Notes:
    settings, sentences = task.settings, []
    for graph, entries in zip(GRAPHS, (posterior.sweeps.B, posterior.sweeps.Omega), strict=True):
        if graph not in posterior.odds:
            continue
        slopes = dict(posterior.odds[graph].slopes)
        weight = slopes.pop("prior", None)
        telling = [name for name, slope in slopes.items() if slope >= _WORTH_NAMING]
        signs = (
            f"is likelier with {', '.join(telling)}" if telling else "is about as likely anywhere"
        )
        sentences.append(f"Under the learned prior, a {graph} {signs}.")
        if weight is not None and settings.prior is not None:
            span = float(settings.prior.max() - settings.prior.min())
            sentences.append(
                f"The given prior counted for a factor of {math.exp(weight * span):.3g} in the "
                f"odds of a {graph}, between its highest and its lowest node pairs."
            )
        if round(factor := entries.error**2 * task.source.n, 1) > 1:
            sentences.append(
                f"For {graph}s the rows count as {task.source.n / factor:,.0f} independent ones "
                f"out of {task.source.n:,}."
            )
    notes = decided(*sentences)
    if settings.criterion in ("bic", "ebic", "cv") or task.validation is not None:
        notes += doubted(
            "The learned prior has no level to tune, so criterion and validation had no effect. "
            "Leave the penalty to 'auto', or name one that is tuned."
        )
    return notes
