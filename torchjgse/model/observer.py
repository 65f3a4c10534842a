"""What a module can tell an optimizer, which holds only its parameters: the batch and the ranks."""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakValueDictionary

import torch
from torch import Tensor, distributed
from torch.nn.parallel import DistributedDataParallel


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
            rows = x.shape[:-1].numel() if B.ndim <= 2 else x.shape[-2:-1].numel()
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


def note_predictors(B: Tensor, x: Tensor) -> None:
    """Tell whoever is observing of a forward pass. A compiled graph has no observer."""
    if not torch.compiler.is_compiling() and (observer := _observer.get()) is not None:
        observer.saw_predictors(B, x)


def note_loss(B: Tensor, y: Tensor, loss: Tensor) -> Tensor:
    """Likewise of the model's own loss, and return that."""
    if not torch.compiler.is_compiling() and (observer := _observer.get()) is not None:
        observer.saw_loss(B, y, loss)
    return loss


def _plus(total: Tensor | None, term: Tensor) -> Tensor:
    return term if total is None else total + term


_wrappers: WeakValueDictionary[int, DistributedDataParallel] = WeakValueDictionary()
"""By the id of a parameter, which its wrapper keeps alive."""

_WRAPPING = ("__init__", "__setstate__")


def note_wrapper(parameters: Iterable[Tensor | None]) -> None:
    """Note the ``DistributedDataParallel`` that is collecting these parameters, if one is.

    It leaves no mark on what it wraps, and ``wrapper.module.loss`` goes around its forward pass.
    So the one time that a module can learn of it is when it is called by its constructor.
    """
    if torch.compiler.is_compiling() or not (
        distributed.is_available() and distributed.is_initialized()
    ):
        return
    constructors = [inspect.unwrap(getattr(DistributedDataParallel, name)) for name in _WRAPPING]
    frame = inspect.currentframe()
    while frame is not None:
        if any(frame.f_code is constructor.__code__ for constructor in constructors):
            _wrappers.update(dict.fromkeys(map(id, parameters), frame.f_locals["self"]))
            return
        frame = frame.f_back


def process_group_of(parameter: Tensor) -> "distributed.ProcessGroup | None":
    """Return the ranks that train ``parameter`` together, or None unless DDP holds it.

    A process group alone is no sign of that: its ranks may each be fitting a model of their own.
    """
    wrapper = _wrappers.get(id(parameter))
    return None if wrapper is None or not distributed.is_initialized() else wrapper.process_group
