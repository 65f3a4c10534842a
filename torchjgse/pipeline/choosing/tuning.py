"""Choose the shape and the levels of the penalties."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from torchjgse.data.source import Source
from torchjgse.pipeline.choosing.contest import choose_shape
from torchjgse.pipeline.choosing.search import Candidate, LevelSearch
from torchjgse.pipeline.choosing.trials import Trials
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

_IN_WORDS: dict[str | None, str] = {
    "bic": "BIC",
    "ebic": "extended BIC",
    "cv": "cross-validation",
    "validation": "the validation data",
}


@dataclass(frozen=True, eq=False)
class Choice:
    """The penalty to fit with. A level that was not tuned is 1, and ``criterion`` None if both."""

    penalty: str
    levels: tuple[float, float] = (1.0, 1.0)
    criterion: str | None = None
    selection: list[dict[str, Any]] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


def tune(
    candidates: Candidates, validation: Source | None, settings: Settings, work: Work
) -> Choice:
    """Choose whatever the settings leave open, once for all ranks and restarts."""
    if not any(settings.tuned):
        return Choice(settings.penalties[0])
    if settings.criterion == "validation" and validation is None:
        raise ValueError(
            "criterion='validation' needs series to score on: pass fit(series, validation=...), "
            "or give both lambdas."
        )
    tuner = Tuner(candidates, validation, settings)
    plain = work.map("tuning", lambda _: asdict(tuner.choose()), [1])[0]
    return Choice(**plain | {"notes": Notes(**plain["notes"])})


@dataclass(eq=False)
class Tuner:
    """Search the levels for each shape of penalty, and let the best of each compete."""

    candidates: Candidates
    validation: Source | None
    settings: Settings

    def choose(self) -> Choice:
        """Return the winner, with every candidate that was tried."""
        with self.settings.bar("Tuning", unit=" fits") as bar:
            trials = Trials(self.candidates, self.validation, self.settings, bar.update)
            verdict = choose_shape(trials)
            winner, first = verdict.penalty, verdict.search
            last = trials.finish(winner, first, verdict.dependences)
        selection = [
            self._row(penalty, criterion, candidate, candidate is last.best)
            # Threads end in any order.
            for penalty, criterion, search in sorted(trials.searches, key=lambda entry: entry[0])
            for candidate in search.tried.values()
        ]
        choice = Choice(winner, last.best.levels, trials.criterion(winner), selection)
        notes = sum((fold.notes for fold in trials.folds_made), Notes()) + verdict.notes
        searches = [first] if first is last else [first, last]
        return replace(choice, notes=notes + _explain(searches, choice))

    def _row(
        self, penalty: str, criterion: str, candidate: Candidate, chosen: bool
    ) -> dict[str, Any]:
        b, omega = (
            level if tuned else math.nan
            for level, tuned in zip(candidate.levels, self.settings.tuned, strict=True)
        )
        return {
            "penalty": penalty,
            "criterion": criterion,
            "lambda_b": b,
            "lambda_omega": omega,
            "score": candidate.score,
            "df": candidate.counts.df,
            "converged": candidate.counts.converged,
            "saturated": candidate.counts.saturated,
            "chosen": chosen,
        }


def _explain(searches: list[LevelSearch], choice: Choice) -> Notes:
    counts = [candidate.counts for search in searches for candidate in search.tried.values()]
    tried = len(counts)
    notes = decided(
        f"The strength of the {choice.penalty} penalty was chosen by "
        f"{_IN_WORDS[choice.criterion]} among {tried} candidates."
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
