"""Estimate the gradient on all the data from a stream of mini-batches.

A threshold cannot follow one batch's gradient: its noise passes the threshold, and every pair gets
an edge. So the optimizers keep a running average of the gradients. It would lag behind the
parameters, but each step carries it along by the change in its own batch's gradient, as in
recursive momentum (Cutkosky and Orabona, 2019).

Both come from one device: the step searches the batch's loss plus the linear term that turns its
gradient into the average. On data that never change that term is zero.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torchjgse.optim.closure import Batch
from torchjgse.optim.losses import Evaluation, Loss, Point, total
from torchjgse.solvers.likelihood import spread

_RECENCY = 2.0
"""A batch gets this many times its share of the rows, so batch t counts in proportion to t.

With even weights, the errors of the first, long moves would fade too slowly. Steeper weights
leave more noise: 3 gave slightly worse graphs.
"""

_FULL_DATA_AFTER = 3
"""Steps in a row on the same data, after which they are taken to be all the data."""

_DUE = 0.1
"""A costly move waits until this share of the average is new, as it has little to add before."""

_LONGEST_WAIT = 16
"""Or for so many steps, by when its cost is a small part of theirs."""

_SAME_TARGETS = 1e-9
"""Checksums are sums in float64, and this allows for another order of their terms."""

_SAME_LOSS = 8
"""Likewise for losses, in units of their rounding."""


class GradientAverage:
    """The running average, kept in a dictionary of an optimizer's ``state``."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state

    def add(self, batch: Batch) -> tuple[Point, Tensor] | None:
        """Take a batch in. Return the average and the damping, or None on the full data.

        The damping is the share of a full step to take. Carrying the average along a move adds an
        error in proportion to the move, and the root of the batch's weight keeps that in check.
        """
        state, like = self._state, batch.first.loss.to(batch.gradient.B)
        state["repeats"] = state.get("repeats", 0) + 1 if self._is_repeated(batch) else 0
        if state["repeats"] >= _FULL_DATA_AFTER or state.get("rows", like).shape != like.shape:
            self.forget()
        if "rows" not in state:
            if state["repeats"] or ("mark" not in state and not _accumulates(batch)):
                return None
            state["average"] = [entries.nan_to_num(0, 0, 0) for entries in batch.gradient]
            state["drift"] = [torch.zeros_like(entries) for entries in batch.gradient]
            state["rows"], state["scatter"] = torch.zeros_like(like), torch.zeros_like(like)

        # An item with invalid data leaves its average alone.
        rows = like.isfinite() * torch.full_like(like, batch.rows)
        surprises = [
            (new - old.to(new)).nan_to_num(0, 0, 0)
            for new, old in zip(batch.gradient, state["average"], strict=True)
        ]
        state["rows"] = state["rows"].to(like) * (1 - self._lag(surprises, rows)) + rows
        weight = (_RECENCY * rows / state["rows"]).nan_to_num(0).clamp(max=1)
        state["average"] = [
            old.to(surprise).addcmul(surprise, spread(weight, surprise))
            for old, surprise in zip(state["average"], surprises, strict=True)
        ]
        state["renewed"], state["waited"] = (
            weight + state.get("renewed", 0),
            state.get("waited", 0) + 1,
        )
        return Point(*state["average"]), weight.sqrt()

    def damping_if_due(self) -> Tensor | None:
        """Return the damping of one move for all the batches since the last, or None to wait."""
        state = self._state
        if state["waited"] < _LONGEST_WAIT and float(state["renewed"].max()) < _DUE:
            return None
        del state["waited"]
        return state.pop("renewed").clamp(max=1).sqrt()

    def carry(self, batch: Batch, last: Evaluation, tilt: Tensor | None) -> None:
        """Move the average to where the step ended. ``last`` is on the `tilted` loss, if any."""
        if "rows" in self._state:
            self._state["average"] = [
                last.gradient(name).where(last.gradient(name).isfinite(), old)
                for name, old in zip(Point._fields, self._state["average"], strict=True)
            ]
        loss = last.loss if tilt is None else last.loss - tilt
        self._state["mark"] = float(loss.nansum()) if batch.checksum is None else batch.checksum

    def forget(self) -> None:
        """Drop the average."""
        for name in ("average", "drift", "rows", "scatter", "renewed", "waited"):
            self._state.pop(name, None)

    def _is_repeated(self, batch: Batch) -> bool:
        """Return whether the targets are those of the last step or, failing that, the loss."""
        if "mark" not in self._state or _accumulates(batch):
            return False
        mark, tolerance = batch.checksum, _SAME_TARGETS
        if mark is None:
            loss = batch.first.loss
            mark, tolerance = float(loss.nansum()), _SAME_LOSS * torch.finfo(loss.dtype).eps
        return math.isclose(mark, self._state["mark"], rel_tol=tolerance, abs_tol=tolerance)

    def _lag(self, surprises: list[Tensor], rows: Tensor) -> Tensor:
        """Return the share of the recent surprises that is lag and not noise: so much is forgotten.

        Noise cancels in a mean, and lag does not (Schaul, Zhang and LeCun, 2013). That is how the
        average follows an encoder that is learning, or data that drift.
        """
        state = self._state
        rate = (rows / (state["rows"].to(rows) + rows)).nan_to_num(0).clamp(max=0.5)
        state["drift"] = [
            old.to(surprise).lerp(surprise, spread(rate, surprise))
            for old, surprise in zip(state["drift"], surprises, strict=True)
        ]
        size = total([surprise.square() for surprise in surprises], rows)
        state["scatter"] = state["scatter"].to(rows).lerp(size, rate)
        drift = total([entries.square() for entries in state["drift"]], rows)
        return (drift / state["scatter"]).nan_to_num(0).clamp(max=1)


class Tilted:
    """A loss plus the linear term that gives it ``gradient`` at the point of ``first``."""

    def __init__(self, loss: Loss, first: Evaluation, gradient: Point) -> None:
        self._loss, self._origin = loss, first.point
        self._slope = {
            name: wanted - first.gradient(name) for name, wanted in gradient._asdict().items()
        }
        self.first = self._tilt(first)

    def __call__(self, point: Point) -> Evaluation:
        return self._tilt(self._loss(point))

    def term(self, found: Evaluation) -> Tensor:
        """Return the linear term at the point of ``found``."""
        ends = zip(self._slope.values(), found.point, self._origin, strict=True)
        return total([slope * (end - start) for slope, end, start in ends], found.loss)

    def _tilt(self, found: Evaluation) -> Evaluation:
        gradients = {name: found.gradient(name) + slope for name, slope in self._slope.items()}
        return Evaluation(found.point, found.loss + self.term(found), gradients.__getitem__)


def _accumulates(batch: Batch) -> bool:
    """Return whether earlier passes brought other data than the closure's."""
    return batch.passes > 1 and not all(
        torch.allclose(whole, batch.first.gradient(name), equal_nan=True)
        for name, whole in batch.gradient._asdict().items()
    )
