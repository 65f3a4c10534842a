"""Fit and score the candidates of one tuning: on all the pairs, and on folds of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, zip_longest
from typing import Any

import torch

from torchjgse.data.source import Source
from torchjgse.penalty_names import family, undamped
from torchjgse.pipeline.caching import cached
from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.choosing.folds import Fold, Span, deviance, forecast_deviance
from torchjgse.pipeline.choosing.search import Candidate, Levels, LevelSearch
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.penalties.posed import LOOSE
from torchjgse.pipeline.penalties.shapes import shape_of
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.likelihood import diagonal
from torchjgse.solvers.result import Result
from torchjgse.solvers.threads import thread_map

FEWEST_FOR_FOLDS = 14

_CV_ENDS = (0.55, 0.7, 0.85, 1.0)
"""Each fold trains on the pairs up to one of these shares, and is scored up to the next."""

_MOST_FOR_ALL_QUARTERS = 20_000
"""With more entries in Omega, one held-out quarter settles the shape of the penalty."""

_WORTH_THREADS = 2_000
"""With fewer entries in Omega, Python's overhead dominates and threads only queue for the GIL."""

_EXTRA_HALVINGS = 10
"""A useful level is about ``1 / sqrt(n)`` of the top. The search may go far below that."""


@dataclass(eq=False)
class Trials:
    """The subnetworks that are tuned on, with the searches made so far by shape and criterion."""

    candidates: Candidates
    validation: Source | None
    settings: Settings
    tick: Callable[[], Any]

    def __post_init__(self) -> None:
        source = self.candidates.source
        self.parts = [batch.pose(source, self.settings) for batch in self.candidates.tuned_on]
        self.n, self.size = self.parts[0].n, sum(part.moments.yy.numel() for part in self.parts)
        self.threads = self.parts[0].nodes.is_cpu and self.size > _WORTH_THREADS
        self.searches: list[tuple[str, str, LevelSearch]] = []
        self.folds_made: list[Fold] = []
        self._refits: dict[tuple[Subnetworks, str, Levels], Result] = {}

    @property
    def predictive(self) -> bool:
        """Whether the user asked for candidates to be scored on held-out rows."""
        return self.validation is not None or self.settings.criterion == "cv"

    @cached
    def held_out(self) -> list[Fold]:
        """The validation data, or else the folds of "cv"."""
        if self.validation is not None:
            tests = self.validation.read([part.nodes for part in self.parts])
            pairs = zip(self.parts, tests, strict=True)
            return [Fold(part, test, diagonal(part.moments.yy)) for part, test in pairs]
        if self.n < FEWEST_FOR_FOLDS:
            raise ValueError(
                f"criterion='cv' needs at least {FEWEST_FOR_FOLDS} complete pairs of rows, and "
                f"there are {self.n}; use criterion='ebic'."
            )
        return self._cut(_CV_ENDS, train_after=False)

    @cached
    def quarters(self) -> list[Fold]:
        """Folds that each leave out a quarter of the pairs."""
        shares = (0, 0.25, 0.5, 0.75, 1) if self.size <= _MOST_FOR_ALL_QUARTERS else (0.75, 1)
        return self._cut(shares, train_after=True)

    def criterion(self, penalty: str) -> str:
        """Return what scores the candidates of this shape."""
        if self.validation is not None:
            return "validation"
        if self.settings.criterion != "auto":
            return self.settings.criterion
        if family(penalty) == "minnesota" and self.n >= FEWEST_FOR_FOLDS:
            return "cv"  # A count of edges overstates the freedom of a ridge.
        # Their shrinkage already keeps these two sparse; the others need the extension.
        return "bic" if family(penalty) in ("l1", "own") else "ebic"

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Apply a function, in threads where they pay."""
        return thread_map(function, items, parallel=self.threads)

    def fit(self, part: Subnetworks, penalty: str, levels: Levels, start: Result | None) -> Result:
        """Fit loosely. With fewer pairs the noise is larger, and the tuned levels follow it."""
        growth = math.sqrt(self.n / part.n)
        given = (self.settings.lambda_b, self.settings.lambda_omega)
        b, omega = (
            level * growth if own is None else level
            for level, own in zip(levels, given, strict=True)
        )
        return part.fit(penalty, (b, omega), start, **LOOSE)

    def refit(self, folds: list[Fold], penalty: str, levels: Levels) -> list[Result]:
        """Fit each fold afresh, unless that has been done."""
        keys = [(fold.train, penalty, levels) for fold in folds]
        new = [key for key in keys if key not in self._refits]
        fits = self.map(lambda key: self.fit(key[0], penalty, levels, None), new)
        self._refits.update(zip(new, fits, strict=True))
        return [self._refits[key] for key in keys]

    def usual(self, penalty: str) -> Levels:
        """Return the levels that are often about the best."""
        shape = shape_of(penalty, self.settings.graphs)
        units, errors = shape.units(self.parts[0].pilot), shape.usual_errors
        return errors[0] * units[0] / self.n**0.5, errors[1] * units[1] / self.n**0.5

    def explore(self, penalty: str) -> LevelSearch:
        """Search the levels of a shape coarsely. Where B does not depend on Omega, only B's."""
        shape, criterion = shape_of(penalty, self.settings.graphs), self.criterion(penalty)
        tuned_b, tuned_omega = self.settings.tuned
        if shape.joint or not tuned_b:
            return self._search(penalty, criterion, (tuned_b, tuned_omega), (1.0, 1.0))
        criterion = "forecast" if criterion in ("cv", "validation") else criterion
        no_dependences = self._tops(penalty)[1] if tuned_omega else 1.0
        # Searched with its damping, a shape would undo that by a lower level.
        return self._search(undamped(penalty), criterion, (True, False), (1.0, no_dependences))

    def finish(self, penalty: str, search: LevelSearch, dependences: bool) -> LevelSearch:
        """Refine what `explore` found, and return the search that holds the final levels."""

        def afresh(levels: Levels) -> criteria.Tally:
            fits = self.map(lambda part: part.final(penalty, levels), self.parts)
            return criteria.tally([part.moments for part in self.parts], fits)

        search.refine(afresh)
        if dependences and self.settings.tuned[1] and search.tops[1] is None:
            fixed = search.best.levels
            search = self._search(penalty, self.criterion(penalty), (False, True), fixed)
            search.refine(afresh)
        return search

    def _cut(self, shares: Sequence[float], train_after: bool) -> list[Fold]:
        ends = [round(share * self.n) for share in shares]
        spans = [Span(first, last, train_after) for first, last in pairwise(ends)]
        posed = (self.candidates.source, self.candidates.tuned_on, self.parts)
        folds = [fold for folds in self.map(lambda s: s.folds(*posed), spans) for fold in folds]
        self.folds_made += folds
        return folds

    def _search(
        self, penalty: str, criterion: str, tuned: tuple[bool, bool], fixed: Levels
    ) -> LevelSearch:
        """Explore the levels that are ``tuned``, with the others ``fixed``."""
        shape = shape_of(penalty, self.settings.graphs)
        axes = zip(tuned, self._tops(penalty), self.usual(penalty), fixed, strict=True)
        b, omega = ((top, usual) if free else (None, level) for free, top, usual, level in axes)
        parts = self.parts
        if criterion in ("cv", "forecast") and self.validation is None:
            parts = parts + [fold.train for fold in self.held_out]
        evaluate = partial(self._evaluate, penalty, criterion, parts)
        depth = round(math.log2(self.n)) + _EXTRA_HALVINGS
        lattice = (b[0], omega[0]), (b[1], omega[1]), self.settings.resolution, depth
        search = LevelSearch(evaluate, *lattice, not shape.joint, self.threads and len(parts) == 1)
        search.explore([part.pilot.empty for part in parts] if shape.joint else None)
        self.searches.append((penalty, criterion, search))
        return search

    def _evaluate(
        self,
        penalty: str,
        criterion: str,
        parts: list[Subnetworks],
        levels: Levels,
        starts: list[Result] | None,
    ) -> Candidate:
        jobs = list(zip_longest(parts, starts or []))
        fits = self.map(lambda job: self.fit(job[0], penalty, levels, job[1]), jobs)
        counts = criteria.tally([part.moments for part in self.parts], fits[: len(self.parts)])
        counts = counts._replace(converged=all(bool(fit.converged.all()) for fit in fits))
        if criterion == "bic":
            score = criteria.bic(counts, self.n)
        elif criterion == "ebic":
            score = criteria.extended_bic(counts, self.n, self.candidates.slots)
        elif criterion == "forecast":
            score = forecast_deviance([fit.B for fit in fits[-len(self.held_out) :]], self.held_out)
        else:
            score = deviance(fits[-len(self.held_out) :], self.held_out)
        self.tick()
        return Candidate(levels, counts, score, fits)

    def _tops(self, penalty: str) -> list[float]:
        """Return the smallest levels at which the fit with no edge is optimal."""
        shape, tops = shape_of(penalty, self.settings.graphs), []
        for part in self.parts:
            pairs = zip(shape.pulls(part.pilot), part.weighted(penalty), strict=True)
            tops.append(torch.stack([(a / b).abs().nan_to_num(0).amax() for a, b in pairs]))
        # Where no edge can enter, any level would do. Other blocks or later rows need a sound one.
        highest = zip(torch.stack(tops).amax(0).tolist(), self.usual(penalty), strict=True)
        return [max(top or usual, 1e-12) * (1 + 1e-6) for top, usual in highest]
