"""`step`: thresholded gradient steps on a closure, each guarded by a line search."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.model.base import GraphVAR
from torchjgse.optim.averaging import GradientAverage, Tilted
from torchjgse.optim.base import NetworkOptimizer
from torchjgse.optim.closure import Batch, ClosureLoss
from torchjgse.optim.gradients import PassCounter
from torchjgse.optim.line_search import (
    LONGEST_STEP,
    Move,
    Search,
    line_search,
    long_step,
    short_step,
)
from torchjgse.optim.losses import Evaluation, Loss, Point
from torchjgse.optim.packing import Packing
from torchjgse.solvers.precision_guard import full_precision

_MOST_GROWTH = 2.0
"""From one step to the next. Faster growth costs more in rejected trials than it gains."""

_MOST_FALL = 10.0
"""Likewise, so that one odd batch or a rounded loss cannot stall many steps."""

_SLACK = 32
"""How many roundings of the loss, whose terms are about 1 for each node, a damped step may add.

Late ones gain less than float32 can show. To reject those would shorten all that follow.
"""


class ThresholdingOptimizer(NetworkOptimizer):
    """Takes the `Move`s that a subclass plans, on the full data or on mini-batches."""

    def __init__(self, model: GraphVAR, options: dict[str, Any]) -> None:
        super().__init__(model, options)
        self._attach()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._attach()

    def _attach(self) -> None:
        """Make what belongs to this process, and so to no checkpoint."""
        self._passes = PassCounter(self._options["params"])

    @torch.no_grad()
    def step(self, closure: Callable[[], Tensor] | None = None) -> Tensor:  # type: ignore[override]
        """Take one step on any differentiable loss, and return the loss before it.

        As for ``LBFGS``, ``closure`` computes the loss, calls ``backward`` and returns the loss.
        It is called a few times, with the same random numbers, and must use the same data each
        time. It never sees an indefinite Omega. If the line search fails, the parameters stay as
        they were and a `ConvergenceWarning` says so.

        While the data stay the same from step to step, no step raises the objective. When they
        change, steps follow a running average of the gradients, and settle where steps on all the
        data would.

        Gradients that were accumulated on the model since the last step count as part of the
        batch, and the step leaves none. Other parameters of the returned loss end with the
        gradients of the first call alone, ready for their own optimizer.
        """
        if closure is None:
            raise ValueError(f"{type(self).__name__}.step needs a closure that computes the loss.")
        packing, state = self._packing, self.state[self._parameters.B]
        starts = zip(self._parts(), packing.split(self._point()), strict=True)
        point = packing.join([part._feasible(start) for part, start in starts])
        loss = ClosureLoss(closure, packing)
        try:
            with full_precision(point.B.device):
                batch = loss.begin(point, self._passes.count, state.get("most_passes", 1))
                state["most_passes"] = max(batch.passes, state.get("most_passes", 1))
                point = self._descend(partial(loss.evaluate, known=batch.first), batch)
        finally:
            packing.write(point)
            loss.end()
            # Moving or unfreezing the model may have cut the last counter off.
            self._passes = PassCounter(packing.parameters)
        return batch.first.loss / loss.scale

    def _descend(self, loss: Loss, batch: Batch) -> Point:
        """Make the moves of one step, and return where they end."""
        if not bool(batch.first.loss.isfinite().any()):
            raise ValueError(
                "The closure's loss is not finite; look for NaN in its inputs. "
                "For missing targets, use model.loss(x, y, mask=~y.isnan())."
            )
        average = GradientAverage(self.state[self._parameters.B])
        current, tilted, damping = batch.first, None, None
        if (estimate := average.add(batch)) is not None:
            gradient, damping = estimate
            loss = tilted = Tilted(loss, batch.first, gradient)
            current = tilted.first
        # Setting lr back to None by hand means the automatic step, as in the constructor.
        lr = 1.0 if self._options["lr"] is None else float(self._options["lr"])
        failed = torch.zeros_like(current.loss, dtype=torch.bool)
        moves = self._plan(current, noisy=damping is not None, encoded=batch.encoded) if lr else []
        for move in moves:
            share = damping
            # A move in another geometry is a solver's run, and worth it only now and then.
            costly = damping is not None and move.distance is not None and len(moves) > 1
            if costly and (share := average.damping_if_due()) is None:
                continue
            search = self._search(loss, current, move, current.loss.isfinite(), lr, share)
            current, failed = search.evaluation, failed | search.failed
        average.carry(batch, current, None if tilted is None else tilted.term(current))
        if bool(failed.any()):
            warn(
                f"{type(self).__name__}'s line search found no step that lowers the loss, and left "
                "the parameters as they were. The closure must use the same data at each call, "
                "and return the loss whose gradient it took.",
                ConvergenceWarning,
            )
        return current.point

    def _plan(self, start: Evaluation, *, noisy: bool, encoded: bool) -> list[Move]:
        """Return the moves of the next step, each over all blocks."""
        starts = zip(self._parts(), self._packing.split(start.point), strict=True)
        plans = [part._moves(point if noisy else None) for part, point in starts]
        return [_joined(self._packing, moves) for moves in zip(*plans, strict=True)]

    def _moves(self, noisy_start: Point | None) -> list[Move]:
        """Return the moves of the next step on one network; on mini-batches, from this start."""
        raise NotImplementedError

    def _feasible(self, point: Point) -> Point:
        """Return one network's ``point``, moved if need be to where it meets the constraints."""
        raise NotImplementedError

    def _search(
        self,
        loss: Loss,
        current: Evaluation,
        move: Move,
        running: Tensor,
        factor: float = 1.0,
        damping: Tensor | None = None,
    ) -> Search:
        """Run `line_search` from the step that these parameters remember, and remember the next.

        A relative ``lr`` is ``factor``. It, or on mini-batches ``damping`` if that is less, is the
        share of the remembered step to take. An absolute ``lr`` is the step, or on mini-batches
        its limit.
        """
        name, options = next(iter(move.weights)), self._options
        state, like = self.state[getattr(self._parameters, name)], current.loss.to(current.point.B)
        memory = "step_size" if move.distance is None else "step_in_geometry"
        if memory in state and state[memory].shape == like.shape:
            natural = state[memory].to(like)
        elif name == "Omega" and move.distance is None:
            # The curvature of logdet at a diagonal Omega, in any units.
            natural = self._packing.precisions(current.point).reshape(*like.shape, -1).amin(-1) ** 2
        else:
            natural = torch.ones_like(like)
        natural = natural.clamp(1 / LONGEST_STEP, move.longest)
        if options["relative_lr"] or options["lr"] is None:
            first = natural * (factor if damping is None else damping.clamp(max=factor))
        elif damping is None:
            first = natural = torch.full_like(like, options["lr"])
        else:
            first = (natural * damping).clamp(max=options["lr"])
        first = first.clamp(1 / LONGEST_STEP, move.longest)
        slack: Tensor | float = 0.0
        if damping is not None:
            nodes = self._packing.precisions(current.point).numel() / like.numel()
            slack = _SLACK * torch.finfo(like.dtype).eps * (like.abs() + nodes)
        search = line_search(
            loss, current, move, step=first, shrink=options["shrink"], running=running, slack=slack
        )
        taken = search.step * (natural / first)
        rule = long_step if damping is None else short_step
        guess = rule(current, search, move).nan_to_num(0).to(like.dtype)
        guess = guess.where(guess > 0, taken * _MOST_GROWTH)
        guess = guess.clamp(taken / _MOST_FALL, taken * _MOST_GROWTH)
        state[memory] = guess.where(search.moved, natural)
        return search


def _joined(packing: Packing, moves: Sequence[Move]) -> Move:
    """Return the move that makes each block's move on that block."""
    if len(moves) == 1:
        return moves[0]

    def threshold(point: Point, step: Tensor) -> Point:
        parts = zip(moves, packing.split(point), strict=True)
        return packing.join([move.threshold(part, step) for move, part in parts])

    def summed(functions: list[Any]) -> Callable[[Point], Tensor] | None:
        def total(point: Point) -> Tensor:
            parts = zip(functions, packing.split(point), strict=True)
            return torch.stack([function(part) for function, part in parts]).sum(0)

        return None if functions[0] is None else total

    return moves[0]._replace(
        threshold=threshold,
        penalty=summed([move.penalty for move in moves]),
        distance=summed([move.distance for move in moves]),
    )
