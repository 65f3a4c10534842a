"""A user's closure as a loss that a line search can evaluate many times."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, distributed

from torchjgse.model.observer import observing, process_group_of
from torchjgse.optim.gradients import Tap, batch_scale, tapping
from torchjgse.optim.losses import Evaluation, Point
from torchjgse.optim.packing import Packing
from torchjgse.solvers.likelihood import choose


class Batch(NamedTuple):
    """What the first call of a closure shows about the data of a step.

    Attributes
    ----------
    first : Evaluation
    gradient : Point
        Of the whole batch, with what was accumulated before the step.
    passes : int
        The backward passes that make up the batch, the closure's included.
    rows : float
        In all of them. A pass counts as one row if it went around the model.
    checksum : float or None
        Of the targets, if the model's own loss was given them.
    encoded : bool
        Whether the closure trains other parameters too.
    """

    first: Evaluation
    gradient: Point
    passes: int
    rows: float
    checksum: float | None
    encoded: bool


class ClosureLoss:
    """The loss that a closure computes, over all ranks. Evaluating it moves the model to the point.

    To the rest of a network, all the calls together look like the first alone. Each draws the same
    random numbers, so that dropout does not change the function being searched. Other parameters
    end with the gradients that the first call left, and not with a sum over rejected trials.
    """

    def __init__(self, closure: Callable[[], Tensor], packing: Packing) -> None:
        self._closure, self._packing = closure, packing
        self._group = process_group_of(packing.parameters[0])
        self._rewind = _bookmark_generators(packing.parameters[0].device)
        self._set_aside: list[tuple[Tensor, Tensor | None]] = []
        self.scale = 1.0
        """The factor from the closure's loss to that of the whole batch."""

    def begin(self, point: Point, earlier_passes: int, most_passes: int) -> Batch:
        """Make the first call, after ``earlier_passes`` that may be part of the same batch."""
        packing = self._packing
        if not earlier_passes:
            self._clear()
        with observing(packing.parameters[0]) as seen:
            returned, taps = self._call(point)
        own = set(map(id, packing.parameters))
        self._set_aside = [(leaf, leaf.grad) for leaf in _leaves(returned) if id(leaf) not in own]
        for leaf, _ in self._set_aside:
            leaf.grad = None

        loss, gradient = self._read(returned, taps)
        passes, mean = 1, gradient
        if any(tap.earlier is not None for tap in taps):
            passes += earlier_passes
            earlier = self._mean_over_ranks(packing.gather([tap.earlier for tap in taps]))
            mean = Point(*((a + b) / passes for a, b in zip(gradient, earlier, strict=True)))
        weight = None if seen.loss_weight is None else float(seen.loss_weight)
        self.scale = batch_scale(passes, max(passes, most_passes), weight)

        checksum = torch.nan if seen.checksum is None else float(seen.checksum)
        facts = torch.tensor([seen.rows or 1, checksum], dtype=torch.float64).to(loss.device)
        rows, checksum = self._mean_over_ranks([facts])[0].tolist()
        return Batch(
            self._evaluation(point, loss, gradient),
            Point(*(self.scale * entries for entries in mean)),
            passes,
            rows * passes,
            None if seen.checksum is None else checksum,
            seen.encoded or bool(self._set_aside),
        )

    def evaluate(self, point: Point, known: Evaluation) -> Evaluation:
        """Call the closure again. An indefinite Omega has infinite loss, and is not shown to it."""
        # A move in B leaves Omega as it was, which has been tested.
        if point.Omega is known.point.Omega or bool(
            (definite := self._packing.is_definite(point)).all()
        ):
            self._clear()
            return self._evaluation(point, *self._read(*self._call(point)))
        if known.loss.ndim == 0:
            return Evaluation(point, torch.full_like(known.loss, torch.inf), known.gradient)
        safe = point._replace(Omega=choose(definite, point.Omega, known.point.Omega))
        found = self.evaluate(safe, known)
        return Evaluation(point, found.loss.where(definite, torch.inf), found.gradient)

    def end(self) -> None:
        """Give the other parameters their gradients back, and leave none on the model."""
        self._clear()
        for leaf, gradient in self._set_aside:
            leaf.grad = gradient

    def _clear(self) -> None:
        for parameter in self._packing.parameters:
            parameter.grad = None

    def _call(self, point: Point) -> tuple[Any, list[Tap]]:
        self._packing.write(point)
        self._rewind()
        with tapping(self._packing.parameters) as taps, torch.enable_grad():
            returned = self._closure()
        if returned is None or all(tap.parameter.grad is None for tap in taps):
            raise ValueError(
                "The closure left no gradient on the model: it must compute a loss from the model, "
                "call loss.backward() and return the loss."
            )
        return returned, taps

    def _read(self, returned: Any, taps: list[Tap]) -> tuple[Tensor, Point]:
        """Return the loss and the gradient of a call, as means over the ranks."""
        B = self._packing.parameters[0]
        loss = returned if isinstance(returned, Tensor) else torch.tensor(returned, dtype=B.dtype)
        loss = loss.detach().to(B.device)
        loss = loss if loss.shape == B.shape[:-2] else loss.sum()
        # DDP may have averaged the gradients, or not, and a framework may then have clipped them.
        alone = self._group is None
        gradient = self._packing.gather([tap.unclipped() if alone else tap.raw for tap in taps])
        loss, *means = self._mean_over_ranks([loss, *gradient])
        return loss, Point(*means)

    def _mean_over_ranks(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        """Return the mean of each tensor in one exchange, so that all ranks take one step."""
        if self._group is None:
            return list(tensors)
        joined = torch.cat([tensor.double().flatten() for tensor in tensors])
        distributed.all_reduce(joined, group=self._group)
        pieces = joined.div_(self._group.size()).split([tensor.numel() for tensor in tensors])
        return [piece.view_as(like).to(like) for piece, like in zip(pieces, tensors, strict=True)]

    def _evaluation(self, point: Point, loss: Tensor, gradient: Point) -> Evaluation:
        if self.scale != 1:
            loss, gradient = self.scale * loss, Point(*(self.scale * own for own in gradient))
        return Evaluation(point, loss, gradient._asdict().__getitem__)


def _leaves(loss: Any) -> Iterator[Tensor]:
    """Yield the tensors in which the backward pass of ``loss`` accumulates gradients."""
    waiting, seen = [getattr(loss, "grad_fn", None)], set()
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting.extend(parent for parent, _ in node.next_functions)
            if hasattr(node, "variable"):
                yield node.variable


def _bookmark_generators(device: torch.device) -> Callable[[], None]:
    """Return a function that puts torch's default generators back to where they are now."""
    on_host = torch.get_rng_state()
    on_device = torch.cuda.get_rng_state(device) if device.type == "cuda" else None

    def rewind() -> None:
        torch.set_rng_state(on_host)
        if on_device is not None:
            torch.cuda.set_rng_state(on_device, device)

    return rewind
