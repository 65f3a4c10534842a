"""Choose the levels of a named penalty."""

import math
from dataclasses import asdict
from typing import Any

from torchjgse.fit.solution import Choice, Task
from torchjgse.fit.tuned.candidates import Candidates
from torchjgse.fit.tuned.search import Candidate, LevelSearch
from torchjgse.fit.tuned.trials import Trials
from torchjgse.notes import Notes, decided, doubted

_IN_WORDS = {
    "bic": "BIC",
    "ebic": "extended BIC",
    "cv": "cross-validation",
    "validation": "the validation data",
}


def tune(candidates: Candidates, task: Task) -> Choice:
    """Choose the levels that the settings leave open, once for all ranks and restarts."""
    if not any(task.settings.tuned):
        return Choice()
    if task.settings.criterion == "validation" and task.validation is None:
        raise ValueError(
            "criterion='validation' needs series to score on: pass fit(series, validation=...), "
            "or give both lambdas."
        )
    plain = task.work.map("tuning", lambda _: asdict(_choose(candidates, task)), [1])[0]
    return Choice(**plain | {"notes": Notes(**plain["notes"])})


def _choose(candidates: Candidates, task: Task) -> Choice:
    settings = task.settings
    with settings.bar("Tuning", unit=" fits") as bar:
        trials = Trials(candidates, task.validation, settings, bar.update)
        searches = trials.search()
    best = [*searches.values()][-1].best

    def row(criterion: str, candidate: Candidate) -> dict[str, Any]:
        pairs = zip(candidate.levels, settings.tuned, strict=True)
        b, omega = (level if tuned else math.nan for level, tuned in pairs)
        return {
            "penalty": settings.penalty,
            "criterion": criterion,
            "lambda_b": b,
            "lambda_omega": omega,
            "score": candidate.score,
            "df": candidate.counts.df,
            "converged": candidate.counts.converged,
            "saturated": candidate.counts.saturated,
            "chosen": candidate is best,
        }

    rows = [row(name, own) for (name, _), s in searches.items() for own in s.tried.values()]
    notes = trials.notes + _explain([*searches.values()], settings.penalty, trials.criterion)
    return Choice(best.levels, trials.criterion, rows, notes)


def _explain(searches: list[LevelSearch], penalty: str, criterion: str) -> Notes:
    counts = [candidate.counts for search in searches for candidate in search.tried.values()]
    tried = len(counts)
    notes = decided(
        f"The strength of the {penalty} penalty was chosen by {_IN_WORDS[criterion]} among "
        f"{tried} candidates."
    )
    if failed := sum(not (count.converged or count.saturated) for count in counts):
        notes += doubted(
            f"{failed} of {tried} candidates did not converge and were skipped; "
            "selection_ says which."
        )
    if any(search.at_edge() for search in searches):
        notes += doubted(
            "The chosen penalties lie at the edge of the search: smaller ones might score better, "
            "but saturate the fit or do not converge. More rows or fewer nodes would settle it."
        )
    return notes
