"""A search over the levels of the two penalties, on a logarithmic lattice with no fixed ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from torchjgse.pipeline.criteria import Tally
from torchjgse.solvers.result import Result

Position = tuple[int, int]
"""How many lattice steps each level lies below the one that empties its graph."""

_LEAST_GAIN = 0.01
"""A smaller fall in deviance is within the solver's tolerance."""

_TOOTH = 20.0
"""More deviance than this is not owed to the few edges that are about to vanish."""


@dataclass(eq=False)
class Candidate:
    """A pair of levels, with its score. ``fits`` are kept only while they may serve as a start."""

    levels: tuple[float, float]
    counts: Tally
    score: float
    fits: list[Result]

    @property
    def eligible(self) -> bool:
        """Whether it may be chosen."""
        return self.counts.converged and not self.counts.saturated and math.isfinite(self.score)


class LevelSearch:
    """Walk down from the levels that empty both graphs, then refine around the best.

    Parameters
    ----------
    evaluate
        Fits and scores a pair of levels, starting from the fits of a neighbour, or afresh.
    tops
        The levels that empty the graphs, or None for one that is not tuned and stays at 1.
    resolution
        Lattice steps per halving of a level.
    depth
        The most halvings below a top.
    """

    def __init__(
        self,
        evaluate: Callable[[tuple[float, float], list[Result] | None], Candidate],
        tops: tuple[float | None, float | None],
        resolution: int,
        depth: int,
    ) -> None:
        self.evaluate, self.tops, self.resolution = evaluate, tops, resolution
        self.floor = depth * resolution
        self.axes = [axis for axis, top in zip([(1, 0), (0, 1)], tops, strict=True) if top]
        self.tried: dict[Position, Candidate] = {}
        self.position: Position = (0, 0)
        self.warm = True

    @property
    def best(self) -> Candidate:
        """The best candidate so far."""
        return self.tried[self.position]

    def run(self, empty: list[Result]) -> None:
        """Search with warm starts, from the fits that have no edge.

        The objective is not convex, so a chain of warm starts can end in another basin than the
        fresh start of the final fit. If it does, the search is repeated with fresh starts.
        """
        self._try((0, 0), empty)
        self._descend()
        fresh, best = self.evaluate(self.best.levels, None), self.best
        drift = abs(fresh.counts.df - best.counts.df) / max(best.counts.df, 40)
        if best.eligible and not (fresh.eligible and drift <= 0.1):
            self.tried, self.position, self.warm = {}, (0, 0), False
            self._try((0, 0), None)
            self._descend()

    def _descend(self) -> None:
        """Move until no step along either level helps, at the finest stride."""
        stride = self.resolution
        if len(self.axes) == 2:
            self._walk((stride, stride), patient=True)
        while True:
            origin = self.position
            for b, omega in self.axes:
                patient = stride == self.resolution
                if not self._walk((-b * stride, -omega * stride), patient):
                    self._walk((b * stride, omega * stride), patient)
            if self.position == origin or len(self.axes) == 1:
                if stride == 1:
                    return
                stride = (stride + 1) // 2

    def at_edge(self) -> bool:
        """Whether a lower level might score better, but could not be used."""
        for b, omega in self.axes:
            below = (self.position[0] + b, self.position[1] + omega)
            if max(below) > self.floor:
                return True
            other = self.tried.get(below)
            if other and not other.eligible and not other.score >= self.best.score:
                return True
        return False

    def _walk(self, step: Position, patient: bool) -> bool:
        """Go on in one direction while it helps. Return whether the best moved.

        The score is a sawtooth, so a patient walk passes over some worse candidates. Downwards, the
        first edges of a graph can cost more than they gain. Upwards, a false edge costs likelihood
        as it shrinks, and saves its degree of freedom only once it is gone.
        """
        origin = position = self.position
        last, misses = self.best, 0
        while True:
            edges = (last.counts.edges_b, last.counts.edges_omega)
            if any(move < 0 and count == 0 for move, count in zip(step, edges, strict=True)):
                break
            position = (position[0] + step[0], position[1] + step[1])
            if max(map(abs, position)) > self.floor:
                break
            last = self._try(position, last.fits or self.best.fits)
            if last.eligible and (
                not self.best.eligible or last.score < self.best.score - _LEAST_GAIN
            ):
                self.position, misses = position, 0
                continue
            misses += 1
            if min(step) < 0:
                hopeful = last.score < self.best.score + _TOOTH
            else:
                added = last.counts.df - self.best.counts.df
                hopeful = misses < 4 and added < max(last.counts.nodes / 2, 10)
            if not (patient and hopeful) or last.counts.saturated:
                break
        for candidate in self.tried.values():
            if candidate is not self.best:
                candidate.fits = []
        return self.position != origin

    def _try(self, position: Position, start: list[Result] | None) -> Candidate:
        if position not in self.tried:
            b, omega = (
                top * 2 ** (-steps / self.resolution) if top else 1.0
                for top, steps in zip(self.tops, position, strict=True)
            )
            self.tried[position] = self.evaluate((b, omega), start if start and self.warm else None)
        return self.tried[position]
