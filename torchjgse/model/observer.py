"""Lets an optimizer see the batch that its closure gives to the model."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor


class Observer:
    """Notes what the model that owns the parameter ``B`` is given.

    A closure may go around the model, or compile it. Whatever is not seen then stays None.

    Attributes
    ----------
    rows : int or None
    encoded : bool
        Whether the predictors come from something that is being trained.
    checksum : Tensor or None
        Of the targets, whatever the order of their rows.
    loss_weight : Tensor or None
        The factor on the model's loss in what was backpropagated.
    """

    def __init__(self, B: Tensor) -> None:
        self._B = B
        self.rows: int | None = None
        self.encoded = False
        self.checksum: Tensor | None = None
        self.loss_weight: Tensor | None = None

    def saw_predictors(self, B: Tensor, x: Tensor) -> None:
        """Note a forward pass."""
        if B is self._B:
            rows = x.shape[:-1].numel() if B.ndim == 2 else x.shape[-2:-1].numel()
            self.rows = (self.rows or 0) + rows
            self.encoded |= x.requires_grad

    def saw_loss(self, B: Tensor, y: Tensor, loss: Tensor) -> None:
        """Note a call of the model's own loss."""
        if B is not self._B or not loss.requires_grad:
            return
        # Plain sums would be the same for any two batches that were standardised apart.
        mixing = torch.linspace(1, 2, y.shape[-1], dtype=torch.float64).to(y.device)
        checksum = (y.detach().double() * mixing).sum(-1).sin().nansum()
        self.checksum = _plus(self.checksum, checksum)
        loss.register_hook(self._saw_weight)

    def _saw_weight(self, weight: Tensor) -> None:
        self.loss_weight = _plus(self.loss_weight, weight.detach().mean())


_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)


@contextmanager
def observing(B: Tensor) -> Iterator[Observer]:
    """Observe the model that owns ``B``, in this thread."""
    token = _observer.set(observer := Observer(B))
    try:
        yield observer
    finally:
        _observer.reset(token)


def current_observer() -> Observer | None:
    """Return whoever is observing. A compiled graph has no observer."""
    return None if torch.compiler.is_compiling() else _observer.get()


def _plus(total: Tensor | None, term: Tensor) -> Tensor:
    return term if total is None else total + term
