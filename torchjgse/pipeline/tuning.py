"""Choose the shape and the levels of the penalties."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise, zip_longest
from typing import Any

import torch

from torchjgse.data.source import Source
from torchjgse.pipeline import criteria
from torchjgse.pipeline.caching import cached
from torchjgse.pipeline.candidates import Candidates
from torchjgse.pipeline.folds import Fold, Span
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.posed import LOOSE
from torchjgse.pipeline.search import Candidate, LevelSearch
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.shapes import shape_of
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.pipeline.work import Work
from torchjgse.solvers.likelihood import identity_like, transition_gradient
from torchjgse.solvers.result import Result
from torchjgse.solvers.threads import thread_map

_CV_ENDS = (0.55, 0.7, 0.85, 1.0)
"""Each fold trains on the pairs up to one of these shares, and is scored up to the next."""

_MOST_FOR_ALL_QUARTERS = 20_000
"""With more entries in Omega, one held-out quarter settles the shape of the penalty."""

_FEWEST_FOR_FOLDS = 14
_WORTH_THREADS = 2_000
"""With fewer entries in Omega, Python's overhead dominates and threads only queue for the GIL."""

_CLEAR_LEAD = 2
"""In standard errors of the held-out score: by this much l1 must beat the sparser adaptive fit."""

_EXTRA_HALVINGS = 10
"""A useful level is about ``1 / sqrt(n)`` of the top. The search may go far below that."""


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
        penalties = self.settings.penalties
        # Posed once, before threads ask for them.
        folds = self._folds if "cv" in map(self._criterion, penalties) else []
        _ = self._parts, self._held_out
        with self.settings.bar("Tuning", unit=" fits") as bar:
            found = self._map(lambda penalty: self._search(penalty, bar.update), penalties)
            searches, winner = dict(zip(penalties, found, strict=True)), penalties[0]
            notes = sum((fold.notes for fold in folds), Notes())
            if len(searches) > 1:
                winner, reasons = self._contest(searches["adaptive"].best, searches["l1"].best)
                notes += reasons
            chosen = searches[winner]
            chosen.refine()
        selection = [
            self._row(penalty, search, candidate, chosen)
            for penalty, search in searches.items()
            for candidate in search.tried.values()
        ]
        choice = Choice(winner, chosen.best.levels, self._criterion(winner), selection)
        return replace(choice, notes=notes + _explain(chosen, choice))

    @cached
    def _parts(self) -> list[Subnetworks]:
        source = self.candidates.source
        return [batch.pose(source, self.settings) for batch in self.candidates.tuned_on]

    @cached
    def _held_out(self) -> list[Fold]:
        if self.validation is None:
            return []
        tests = self.validation.read([part.nodes for part in self._parts])
        return [Fold(part, test) for part, test in zip(self._parts, tests, strict=True)]

    @property
    def _n(self) -> int:
        return self._parts[0].n

    @property
    def _size(self) -> int:
        return sum(part.moments.yy.numel() for part in self._parts)

    @cached
    def _folds(self) -> list[Fold]:
        if self._n < _FEWEST_FOR_FOLDS:
            raise ValueError(
                f"criterion='cv' needs at least {_FEWEST_FOR_FOLDS} complete pairs of rows, and "
                f"there are {self._n}; use criterion='ebic'."
            )
        return self._cut(_CV_ENDS, train_after=False)

    def _cut(self, shares: Sequence[float], train_after: bool) -> list[Fold]:
        ends = [round(share * self._n) for share in shares]
        spans = [Span(first, last, train_after) for first, last in pairwise(ends)]
        posed = (self.candidates.source, self.candidates.tuned_on, self._parts)
        return [fold for folds in self._map(lambda s: s.folds(*posed), spans) for fold in folds]

    def _criterion(self, penalty: str) -> str:
        if self.validation is not None:
            return "validation"
        if self.settings.criterion != "auto":
            return self.settings.criterion
        # Its shrinkage already keeps l1 sparse; the other shapes need the extension.
        return "bic" if penalty == "l1" else "ebic"

    def _map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return thread_map(
            function, items, parallel=self._parts[0].nodes.is_cpu and self._size > _WORTH_THREADS
        )

    def _fit(
        self, part: Subnetworks, penalty: str, levels: tuple[float, float], start: Result | None
    ) -> Result:
        """Fit loosely. With fewer pairs the noise is larger, and the tuned levels follow it."""
        growth = math.sqrt(self._n / part.n)
        given = (self.settings.lambda_b, self.settings.lambda_omega)
        b, omega = (
            level * growth if own is None else level
            for level, own in zip(levels, given, strict=True)
        )
        return part.fit(penalty, (b, omega), start, **LOOSE)

    def _search(self, penalty: str, tick: Callable[[], Any]) -> LevelSearch:
        criterion = self._criterion(penalty)
        folds = self._folds if criterion == "cv" else []
        parts, own = self._parts + [fold.train for fold in folds], len(self._parts)

        def evaluate(levels: tuple[float, float], starts: list[Result] | None) -> Candidate:
            jobs = list(zip_longest(parts, starts or []))
            fits = self._map(lambda job: self._fit(job[0], penalty, levels, job[1]), jobs)
            counts = criteria.tally([part.moments for part in self._parts], fits[:own])
            if criterion == "bic":
                score = criteria.bic(counts, self._n)
            elif criterion == "ebic":
                score = criteria.extended_bic(counts, self._n, self.candidates.slots)
            elif self.validation is not None:
                score = _deviance(fits, self._held_out)
            else:
                score = _deviance(fits[own:], folds)
                counts = counts._replace(converged=all(bool(fit.converged.all()) for fit in fits))
            tick()
            return Candidate(levels, counts, score, fits)

        b, omega = (
            top if is_tuned else None
            for top, is_tuned in zip(self._tops(penalty), self.settings.tuned, strict=True)
        )
        depth = round(math.log2(self._n)) + _EXTRA_HALVINGS
        usual = shape_of(penalty, self.settings.graphs).usual(self._parts[0].pilot)
        levels = usual[0] / self._n**0.5, usual[1] / self._n**0.5
        search = LevelSearch(evaluate, (b, omega), levels, self.settings.resolution, depth)
        search.explore([part.pilot.empty for part in parts])
        return search

    def _tops(self, penalty: str) -> list[float]:
        """Return the smallest levels at which the fit with no edge is optimal."""
        tops = []
        for part in self._parts:
            weight_b, weight_omega = part.weighted(penalty)
            identity = identity_like(weight_omega)
            plain = penalty == "l1" and self.settings.graphs == "transition"
            pull_b = transition_gradient(
                part.moments.xy, identity if plain else part.pilot.empty.precision
            )
            pull_omega = part.moments.yy * (1 - identity)
            pulls = (pull_b / weight_b, pull_omega / weight_omega)
            tops.append(torch.stack([pull.abs().nan_to_num(0).amax() for pull in pulls]))
        return [max(top, 1e-12) * (1 + 1e-6) for top in torch.stack(tops).amax(0).tolist()]

    def _contest(self, adaptive: Candidate, l1: Candidate) -> tuple[str, Notes]:
        """Prefer the sparser adaptive fit, unless l1 forecasts unseen pairs clearly better."""
        if self.validation is not None or self.settings.criterion == "cv":
            winner = "l1" if l1.score < adaptive.score else "adaptive"
            return winner, decided(f"The {winner} penalty had the better held-out score.")
        if self._n < _FEWEST_FOR_FOLDS:
            reason = "The penalty is adaptive: there are too few pairs to test l1."
            return "adaptive", decided(reason)
        quarters = (0, 0.25, 0.5, 0.75, 1) if self._size <= _MOST_FOR_ALL_QUARTERS else (0.75, 1)
        folds = self._cut(quarters, train_after=True)

        def refit(entry: tuple[str, Candidate]) -> list[Result]:
            return [self._fit(f.train, entry[0], entry[1].levels, None) for f in folds]

        first, second = self._map(refit, [("adaptive", adaptive), ("l1", l1)])
        variance = sum(map(criteria.deviance_variance, first, second, [f.test for f in folds]))
        lead = (_deviance(first, folds) - _deviance(second, folds)) / math.sqrt(
            max(variance, 1e-12)
        )
        notes = sum((fold.notes for fold in folds), Notes())
        if lead > _CLEAR_LEAD and l1.eligible:
            return "l1", notes + decided(
                "The penalty is l1, which suits many weak edges: it forecast held-out rows "
                f"clearly better than the adaptive one, by {lead:.1f} standard errors."
            )
        return "adaptive", notes + decided(
            "The penalty is adaptive, which suits few distinct edges: on held-out rows, "
            "no usable l1 fit was clearly better."
        )

    def _row(
        self, penalty: str, search: LevelSearch, candidate: Candidate, chosen: LevelSearch
    ) -> dict[str, Any]:
        b, omega = (
            level if top else math.nan
            for level, top in zip(candidate.levels, search.tops, strict=True)
        )
        return {
            "penalty": penalty,
            "criterion": self._criterion(penalty),
            "lambda_b": b,
            "lambda_omega": omega,
            "score": candidate.score,
            "df": candidate.counts.df,
            "converged": candidate.counts.converged,
            "saturated": candidate.counts.saturated,
            "chosen": candidate is chosen.best,
        }


def _deviance(fits: Sequence[Result], folds: Sequence[Fold]) -> float:
    pairs = zip(fits, folds, strict=True)
    return sum(
        criteria.held_out_deviance(fit, fold.train.moments, fold.test) for fit, fold in pairs
    )


def _explain(search: LevelSearch, choice: Choice) -> Notes:
    tried = len(search.tried)
    notes = decided(
        f"The levels of the {choice.penalty} penalty were chosen by {choice.criterion} "
        f"among {tried} candidates."
    )
    if failed := sum(not (c.counts.converged or c.counts.saturated) for c in search.tried.values()):
        notes += doubted(
            f"{failed} of {tried} candidates did not converge and were skipped; "
            "selection_ says which."
        )
    if search.at_edge():
        notes += doubted(
            "The chosen penalties lie at the edge of the search: smaller ones might score better, "
            "but saturate the fit or do not converge. More rows or fewer nodes would settle it."
        )
    return notes
