"""A search over the levels of the two penalties, on a logarithmic lattice with no fixed ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from torchjgse.fit.criteria import Tally
from torchjgse.solvers.result import Result
from torchjgse.solvers.threads import thread_count, thread_map

Levels = tuple[float, float]
"""Of the penalties on B and on Omega."""

Position = tuple[int, int]
"""How many lattice steps each level lies below its top, which empties its graph."""

_LEAST_GAIN = 0.01
"""A smaller fall in deviance is within the solver's tolerance."""

_TOOTH = 20.0
"""More deviance than this is not owed to the few edges that are about to vanish."""


@dataclass(eq=False)
class Candidate:
    """A pair of levels, with its score. ``fits`` are kept only while they may serve as a start."""

    levels: Levels
    counts: Tally
    score: float
    fits: list[Result]

    @property
    def eligible(self) -> bool:
        """Whether it may be chosen."""
        return self.counts.converged and not self.counts.saturated and math.isfinite(self.score)


class LevelSearch:
    """Walk from the levels that are usually about right, one level at a time, in ever finer steps.

    It does not walk down from the levels that empty the graphs. The first edges to enter are shrunk
    almost to nothing, so they cost more than they gain, and under a common factor that lasts for
    several halvings.

    Parameters
    ----------
    evaluate
        Fits and scores a pair of levels, starting from the fits of a neighbour, or afresh.
    tops
        The levels that empty the graphs, or None for one that is not tuned.
    usual
        The levels to start from. One that is not tuned stays there.
    resolution
        Lattice steps per halving of a level.
    depth
        The most halvings below a top.
    convex
        Whether a fit is the same from any start.
    threads
        Whether it pays to evaluate two candidates side by side.
    """

    def __init__(
        self,
        evaluate: Callable[[Levels, list[Result] | None], Candidate],
        tops: tuple[float | None, float | None],
        usual: Levels,
        resolution: int,
        depth: int,
        convex: bool = False,
        threads: bool = False,
    ) -> None:
        self.evaluate, self.tops, self.usual, self.resolution = evaluate, tops, usual, resolution
        self.floor = depth * resolution
        self.axes = [axis for axis, top in zip([(1, 0), (0, 1)], tops, strict=True) if top]
        b, omega = (
            min(max(math.ceil(resolution * math.log2(top / level)), 0), self.floor) if top else 0
            for top, level in zip(tops, usual, strict=True)
        )
        self.first: Position = (b, omega)
        self.tried: dict[Position, Candidate] = {}
        self.position: Position = (0, 0)
        self.stride, self.warm, self.convex = resolution, True, convex
        self.threads = threads
        self._ahead: dict[Position, Candidate] = {}

    @property
    def best(self) -> Candidate:
        """The best candidate so far."""
        return self.tried[self.position]

    def explore(self, empty: list[Result] | None) -> None:
        """Come within half a halving of the best levels. ``empty`` are the fits with no edge."""
        self._try((0, 0), empty)
        self.position, self.stride = self.first, self.resolution
        while not self._try(self.position, None).eligible and self.position != (0, 0):
            b, omega = (max(steps - self.stride, 0) for steps in self.position)
            self.position = b, omega
        # Under a low penalty Omega can take what belongs to B, so B alone may be a better start.
        if self._improves(self._try(alone := (self.position[0], 0), None)):
            self.position = alone
        self._descend()
        while self._leap():
            self._descend()
        self._narrow((self.resolution + 1) // 2)

    def refine(self, afresh: Callable[[Levels], Tally]) -> None:
        """Go on to the finest stride. ``afresh`` counts the edges of the final fit at some levels.

        The objective is not convex, so a chain of warm starts can end in another basin than the
        fresh start of the final fit. If it does, the search is repeated with fresh starts.
        """
        self._narrow(1)
        if self.convex or self.position == self.first or not self.best.eligible:
            return
        fresh, best = afresh(self.best.levels), self.best.counts
        if fresh.saturated or abs(fresh.df - best.df) > 0.1 * max(best.df, 40):
            self.tried, self.warm = {}, False
            self.explore(None)
            self._narrow(1)

    def _narrow(self, finest: int) -> None:
        while self.stride > finest:
            self.stride = (self.stride + 1) // 2
            self._descend()

    def _descend(self) -> None:
        """Move until no step along either level helps."""
        patient, origin = self.stride == self.resolution, None
        while self.position != origin:
            origin = self.position
            for b, omega in self.axes:
                down = b * self.stride, omega * self.stride
                up = -down[0], -down[1]
                # A whole halving down can take far longer, so that is not fitted on a guess.
                self._ahead = {} if patient else self._look_ahead(up, down)
                if not self._walk(up, patient):
                    self._walk(down, patient)
        self._ahead = {}

    def _look_ahead(self, *steps: Position) -> dict[Position, Candidate]:
        """Fit side by side the neighbours with which the next walks would start, if that pays.

        One that no walk asks for is forgotten, so the search is the same with any threads.
        """
        sides = [(self.position[0] + b, self.position[1] + omega) for b, omega in steps]
        if not self.threads or thread_count() == 1 or any(side in self.tried for side in sides):
            return {}
        found = thread_map(lambda side: self._evaluate(side, self.best.fits), sides)
        return dict(zip(sides, found, strict=True))

    def _leap(self) -> bool:
        """Look over the hill that a graph's first edges make, from either side. Say if it helped.

        Only Omega's, which a common factor raises, can reach below the first levels.
        """
        origin, (b, omega) = self.position, self.position
        landings = [(min(b, 0), omega), (b, min(omega, 0)), (0, 0)]
        if self.tops[1] and not self.best.counts.edges_omega:
            landings.append((b, self.first[1] + self.resolution))
        for position in landings:
            if self._improves(self._try(position, self.tried[origin].fits)):
                self.position = position
        return self.position != origin

    def _improves(self, other: Candidate) -> bool:
        return other.eligible and (
            not self.best.eligible or other.score < self.best.score - _LEAST_GAIN
        )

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
            before, last = last, self._try(position, last.fits or self.best.fits)
            if self._improves(last):
                self.position, misses = position, 0
                continue
            misses += 1
            if min(step) < 0:
                above_top = position[0] * step[0] + position[1] * step[1] >= 0
                flat = last.counts.df == before.counts.df and above_top
                hopeful = last.score < self.best.score + _TOOTH and not flat
            else:
                added = last.counts.df - self.best.counts.df
                hopeful = misses < 4 and added < max(last.counts.nodes / 2, 10)
            if not (patient and hopeful and last.eligible):
                break
        for place, candidate in self.tried.items():
            if place not in (self.position, (0, 0)):  # The search may yet leap to the empty fit.
                candidate.fits = []
        return self.position != origin

    def _try(self, position: Position, start: list[Result] | None) -> Candidate:
        if position not in self.tried:
            self.tried[position] = self._ahead.get(position) or self._evaluate(position, start)
        return self.tried[position]

    def _evaluate(self, position: Position, start: list[Result] | None) -> Candidate:
        b, omega = (self._level(axis, steps) for axis, steps in enumerate(position))
        return self.evaluate((b, omega), start if start and self.warm else None)

    def _level(self, axis: int, steps: int) -> float:
        """The lattice hangs on the usual level, as rounding in the top must not shift it."""
        top, usual = self.tops[axis], self.usual[axis]
        if top is None or steps == 0:
            return top or usual
        return min(usual, top) * 2 ** ((self.first[axis] - steps) / self.resolution)
