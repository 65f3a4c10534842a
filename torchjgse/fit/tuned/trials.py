"""Fit and score the candidates of one tuning: on all the pairs, and on folds of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

import torch

from torchjgse.caching import cached
from torchjgse.data.source import Source
from torchjgse.fit import criteria
from torchjgse.fit.penalties.blocks import Blocks
from torchjgse.fit.penalties.posed import LOOSE
from torchjgse.fit.penalties.shapes import shape_of
from torchjgse.fit.settings import Settings
from torchjgse.fit.tuned.candidates import Candidates
from torchjgse.fit.tuned.folds import Fold, deviance, fold_before, forecast_deviance
from torchjgse.fit.tuned.search import Candidate, Levels, LevelSearch
from torchjgse.notes import Notes
from torchjgse.penalty_names import family
from torchjgse.solvers.likelihood import diagonal
from torchjgse.solvers.result import Result
from torchjgse.solvers.threads import thread_map

_WORTH_THREADS = 2_000
"""With fewer entries in Omega, Python's overhead dominates and threads only queue for the GIL."""

_EXTRA_HALVINGS = 10
"""A useful level is about ``1 / sqrt(n)`` of the top. The search may go far below that."""

Axes = tuple[bool, bool]
"""Whether a search moves the level on B, and that on Omega."""


@dataclass(eq=False)
class Trials:
    """The subnetworks that are tuned on, and how a pair of levels is scored on them."""

    candidates: Candidates
    validation: Source | None
    settings: Settings
    tick: Callable[[], Any]

    def __post_init__(self) -> None:
        source, settings = self.candidates.source, self.settings
        self.parts = [batch.pose(source, settings) for batch in self.candidates.tuned_on]
        self.shape, self.n = shape_of(settings.penalty, settings.graphs), self.parts[0].n
        size = sum(part.moments.yy.numel() for part in self.parts)
        self.threads, self.notes = self.parts[0].nodes.is_cpu and size > _WORTH_THREADS, Notes()

    @cached
    def criterion(self) -> str:
        """What scores the candidates."""
        if self.validation is not None:
            return "validation"
        if self.settings.criterion in criteria.CRITERIA:
            return self.settings.criterion
        name = family(self.settings.penalty)
        if name == "minnesota" and self.n >= criteria.FEWEST_FOR_FOLDS:
            return "cv"  # A count of edges overstates the freedom of a ridge.
        # Their shrinkage already keeps these two sparse; the others need the extension.
        return "bic" if name in ("l1", "own") else "ebic"

    def search(self) -> dict[tuple[str, Axes], LevelSearch]:
        """Return the searches by their scores and axes. The last holds the chosen levels.

        Where B does not depend on Omega, its level is searched first and alone.
        """
        tuned, criterion = self.settings.tuned, self.criterion
        if self.shape.joint or not tuned[0]:
            return {(criterion, tuned): self._search(criterion, tuned, (1.0, 1.0))}
        first = "forecast" if criterion in ("cv", "validation") else criterion
        no_dependences = self._tops[1] if tuned[1] else 1.0
        of_b = self._search(first, (True, False), (1.0, no_dependences))
        searches = {(first, (True, False)): of_b}
        if tuned[1]:
            axes = False, True
            searches[criterion, axes] = self._search(criterion, axes, of_b.best.levels)
        return searches

    @cached
    def _held_out(self) -> list[Fold]:
        """The validation data, or else the folds of "cv"."""
        if self.validation is not None:
            tests = self.validation.read([part.nodes for part in self.parts])
            pairs = zip(self.parts, tests, strict=True)
            return [Fold(part, test, diagonal(part.moments.yy)) for part, test in pairs]
        cut = partial(fold_before, self.candidates.source, self.candidates.tuned_on, self.parts)
        folds = [fold for own in self._map(cut, criteria.forward_folds(self.n)) for fold in own]
        self.notes = sum((fold.notes for fold in folds), Notes())
        return folds

    def _map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return thread_map(function, items, parallel=self.threads)

    def _search(self, criterion: str, tuned: Axes, fixed: Levels) -> LevelSearch:
        """Search the levels that are ``tuned``, with the others ``fixed``."""
        axes = zip(tuned, self._tops, self._usual, fixed, strict=True)
        b, omega = ((top, usual) if free else (None, level) for free, top, usual, level in axes)
        parts, joint = self.parts, self.shape.joint
        if criterion in ("cv", "forecast") and self.validation is None:
            parts = parts + [fold.train for fold in self._held_out]
        if tuned[0]:  # Searched with its damping, a shape would undo that by a lower level.
            parts = (
                [replace(part, damped=False) for part in parts] if self.shape.share < 1 else parts
            )

        def afresh(levels: Levels) -> criteria.Tally:
            fits = self._map(lambda part: part.final(levels), self.parts)
            return criteria.tally([part.moments for part in self.parts], fits)

        depth = round(math.log2(self.n)) + _EXTRA_HALVINGS
        lattice = (b[0], omega[0]), (b[1], omega[1]), self.settings.resolution, depth
        evaluate = partial(self._evaluate, criterion, parts)
        search = LevelSearch(evaluate, *lattice, not joint, self.threads and len(parts) == 1)
        search.explore([part.pilot.empty for part in parts] if joint else None)
        search.refine(afresh)
        return search

    def _evaluate(
        self, criterion: str, parts: list[Blocks], levels: Levels, starts: list[Result] | None
    ) -> Candidate:
        fits = self._map(lambda job: self._fit(levels, *job), [*zip_longest(parts, starts or [])])
        counts = criteria.tally([part.moments for part in self.parts], fits[: len(self.parts)])
        counts = counts._replace(converged=all(bool(fit.converged.all()) for fit in fits))
        if criterion == "bic":
            score = criteria.bic(counts, self.n)
        elif criterion == "ebic":
            score = criteria.extended_bic(counts, self.n, self.candidates.slots)
        else:
            judge = forecast_deviance if criterion == "forecast" else deviance
            score = judge(fits[-len(self._held_out) :], self._held_out)
        self.tick()
        return Candidate(levels, counts, score, fits)

    def _fit(self, levels: Levels, part: Blocks, start: Result | None) -> Result:
        """Fit loosely. With fewer pairs the noise is larger, and the tuned levels follow it."""
        growth = math.sqrt(self.n / part.n)
        pairs = zip(levels, (self.settings.lambda_b, self.settings.lambda_omega), strict=True)
        b, omega = (level * growth if given is None else level for level, given in pairs)
        return part.fit((b, omega), start, **LOOSE)

    @cached
    def _usual(self) -> Levels:
        return self.shape.usual_levels(self.parts[0].pilot)

    @cached
    def _tops(self) -> list[float]:
        """The smallest levels at which the fit with no edge is optimal."""
        tops = []
        for part in self.parts:
            pairs = zip(self.shape.gradients(part.pilot), part.weighted, strict=True)
            tops.append(torch.stack([(a / b).abs().nan_to_num(0).amax() for a, b in pairs]))
        # Where no edge can enter, any level would do. Other blocks or later rows need a sound one.
        highest = zip(torch.stack(tops).amax(0).tolist(), self._usual, strict=True)
        return [max(top or usual, 1e-12) * (1 + 1e-6) for top, usual in highest]
