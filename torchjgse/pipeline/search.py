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
        Fits and scores a pair of levels, starting from the fits of a neighbour.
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

    @property
    def best(self) -> Candidate:
        """The best candidate so far."""
        return self.tried[self.position]

    def run(self) -> Candidate:
        """Search until no step along either level helps, at the finest stride."""
        self._try((0, 0), None)
        stride = self.resolution
        if len(self.axes) == 2:
            self._walk((stride, stride), patient=True)
        while True:
            origin = self.position
            for b, omega in self.axes:
                up = (-b * stride, -omega * stride)
                if not self._walk(up):
                    self._walk((b * stride, omega * stride), patient=stride == self.resolution)
            if self.position == origin or len(self.axes) == 1:
                if stride == 1:
                    return self.best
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

    def _walk(self, step: Position, patient: bool = False) -> bool:
        """Go on in one direction while it helps. Return whether the best moved.

        The first edges of a graph can cost more than they gain, so a patient walk passes over worse
        candidates as long as they have added few edges.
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
            few = last.counts.df - self.best.counts.df < max(last.counts.nodes / 2, 10)
            if not (patient and few and misses < 4 and not last.counts.saturated):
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
            self.tried[position] = self.evaluate((b, omega), start or None)
        return self.tried[position]
