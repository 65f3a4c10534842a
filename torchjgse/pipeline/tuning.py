"""Choose the shape and the levels of the penalties."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any

import torch

from torchjgse.data.moments import Moments
from torchjgse.pipeline import criteria
from torchjgse.pipeline.caching import cached
from torchjgse.pipeline.folds import Fold, Span
from torchjgse.pipeline.search import Candidate, LevelSearch
from torchjgse.pipeline.settings import Record, Settings
from torchjgse.pipeline.subnetworks import LOOSE, Subnetworks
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


@dataclass(eq=False)
class Tuner:
    """Everything that the choice of penalties rests on.

    Attributes
    ----------
    parts
        The subnetworks, posed on all the pairs.
    split
        Poses them anew on a span's training pairs. It screens again too, as a pattern chosen on
        the held-out pairs would flatter dense fits.
    validation
        The moments of the user's validation data, part by part.
    slots
        How many entries of B and of Omega could have been edges, for the extended BIC.
    """

    parts: list[Subnetworks]
    split: Callable[[Span], list[Fold]]
    validation: list[Moments] | None
    slots: tuple[int, int]
    settings: Settings

    def choose(self, record: Record) -> tuple[float, float]:
        """Write the choices and every candidate into ``record``. Return the two levels."""
        settings = self.settings
        tuned = (
            settings.lambda_b is None and settings.graphs != "dependence",
            settings.lambda_omega is None and settings.graphs != "transition",
        )
        penalties = settings.penalties
        record.penalty = penalties[0]
        if not any(tuned):
            return 1.0, 1.0
        if "cv" in map(self._criterion, penalties):
            _ = self._folds  # Posed once, before threads ask for them.
        with settings.bar("Tuning", unit=" fits") as bar:
            found = self._map(lambda penalty: self._search(penalty, tuned, bar.update), penalties)
        searches = dict(zip(penalties, found, strict=True))
        if len(searches) > 1:
            record.penalty = self._contest(searches["adaptive"].best, searches["l1"].best, record)
        if record.q and not settings.screens(record.penalty):
            record.q = None
            record.decisions.append("Unlike adaptive, l1 does better unscreened, so q is None.")
        record.criterion = self._criterion(record.penalty)
        chosen = searches[record.penalty]
        for penalty, search in searches.items():
            record.selection += [
                self._row(penalty, search, c, chosen) for c in search.tried.values()
            ]
        record.lambda_b, record.lambda_omega = (
            level if is_tuned else None
            for level, is_tuned in zip(chosen.best.levels, tuned, strict=True)
        )
        _explain(chosen, record)
        return chosen.best.levels

    @property
    def _n(self) -> int:
        return self.parts[0].n

    @property
    def _size(self) -> int:
        return sum(part.base_omega.numel() for part in self.parts)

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
        return [fold for folds in self._map(self.split, spans) for fold in folds]

    def _criterion(self, penalty: str) -> str:
        if self.validation is not None:
            return "validation"
        if self.settings.criterion != "auto":
            return self.settings.criterion
        # Its shrinkage already keeps l1 sparse; the other shapes need the extension.
        return "bic" if penalty == "l1" else "ebic"

    def _map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return thread_map(
            function, items, parallel=self.parts[0].nodes.is_cpu and self._size > _WORTH_THREADS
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
        return self._posed(part, penalty).fit(penalty, (b, omega), start, **LOOSE)

    def _posed(self, part: Subnetworks, penalty: str) -> Subnetworks:
        return part if self.settings.screens(penalty) else part.unscreened

    def _search(
        self, penalty: str, tuned: tuple[bool, bool], tick: Callable[[], Any]
    ) -> LevelSearch:
        criterion = self._criterion(penalty)
        folds = self._folds if criterion == "cv" else []
        parts, own = self.parts + [fold.train for fold in folds], len(self.parts)

        def evaluate(levels: tuple[float, float], starts: list[Result] | None) -> Candidate:
            jobs = list(zip_longest(parts, starts or []))
            fits = self._map(lambda job: self._fit(job[0], penalty, levels, job[1]), jobs)
            counts = criteria.tally([part.moments for part in self.parts], fits[:own])
            if criterion == "bic":
                score = criteria.bic(counts, self._n)
            elif criterion == "ebic":
                score = criteria.extended_bic(counts, self._n, self.slots)
            elif self.validation is not None:
                score = _deviance(fits, list(map(Fold, self.parts, self.validation)))
            else:
                score = _deviance(fits[own:], folds)
                counts = counts._replace(converged=all(bool(fit.converged.all()) for fit in fits))
            tick()
            return Candidate(levels, counts, score, fits)

        b, omega = (
            top if is_tuned else None
            for top, is_tuned in zip(self._tops(penalty), tuned, strict=True)
        )
        depth = round(math.log2(self._n)) + 10
        search = LevelSearch(evaluate, (b, omega), self.settings.resolution, depth)
        search.run([part.empty for part in parts])
        return search

    def _tops(self, penalty: str) -> list[float]:
        """Return the smallest levels at which the fit with no edge is optimal."""
        tops = []
        for part in self.parts:
            weight_b, weight_omega = self._posed(part, penalty).weighted(penalty)
            identity = identity_like(weight_omega)
            plain = penalty == "l1" and part.graphs == "transition"
            pull_b = transition_gradient(
                part.moments.xy, identity if plain else part.empty.precision
            )
            pull_omega = part.moments.yy * (1 - identity)
            pulls = (pull_b / weight_b, pull_omega / weight_omega)
            tops.append(torch.stack([pull.abs().nan_to_num(0).amax() for pull in pulls]))
        return [max(top, 1e-12) * (1 + 1e-6) for top in torch.stack(tops).amax(0).tolist()]

    def _contest(self, adaptive: Candidate, l1: Candidate, record: Record) -> str:
        """Prefer the sparser adaptive fit, unless l1 forecasts unseen pairs clearly better."""
        if self.validation is not None or self.settings.criterion == "cv":
            winner = "l1" if l1.score < adaptive.score else "adaptive"
            record.decisions.append(f"The {winner} penalty had the better held-out score.")
            return winner
        if self._n < _FEWEST_FOR_FOLDS:
            record.decisions.append("The penalty is adaptive: there are too few pairs to test l1.")
            return "adaptive"
        quarters = (0, 0.25, 0.5, 0.75, 1) if self._size <= _MOST_FOR_ALL_QUARTERS else (0.75, 1)
        folds = self._cut(quarters, train_after=True)

        def refit(entry: tuple[str, Candidate]) -> list[Result]:
            return [self._fit(f.train, entry[0], entry[1].levels, None) for f in folds]

        first, second = self._map(refit, [("adaptive", adaptive), ("l1", l1)])
        variance = sum(map(criteria.deviance_variance, first, second, [f.test for f in folds]))
        lead = (_deviance(first, folds) - _deviance(second, folds)) / math.sqrt(
            max(variance, 1e-12)
        )
        winner = "l1" if lead > 2 and l1.eligible else "adaptive"
        record.decisions.append(
            f"The penalty is {winner}: on held-out pairs, l1 was "
            f"{abs(lead):.1f} standard errors {'better' if lead > 0 else 'worse'} than adaptive, "
            "and it is taken from 2 better."
        )
        return winner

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


def _explain(search: LevelSearch, record: Record) -> None:
    tried = len(search.tried)
    record.decisions.append(
        f"The levels of the {record.penalty} penalty were chosen by {record.criterion} "
        f"among {tried} candidates."
    )
    if failed := sum(not (c.counts.converged or c.counts.saturated) for c in search.tried.values()):
        record.warnings.append(
            f"{failed} of {tried} candidates did not converge and were skipped; "
            "selection_ says which."
        )
    if search.at_edge():
        record.warnings.append(
            "The chosen penalties lie at the edge of the search: smaller ones might score better, "
            "but saturate the fit or do not converge. More rows or fewer nodes would settle it."
        )
