"""A user's closure as a loss that a line search can evaluate many times."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from torchjgse.optim.losses import Evaluation, Loss, Point
from torchjgse.solvers.likelihood import symmetrize


@contextmanager
def closure_loss(closure: Callable[[], Tensor], parameters: Point) -> Iterator[Loss]:
    """Yield the loss that ``closure`` computes. Evaluating it moves the model to the point.

    To the rest of a network, all the calls together look like the first alone. Each draws the same
    random numbers, so that dropout does not change the function being searched. Other parameters
    end with the gradients that the first call left, and not with a sum over rejected trials.
    """
    rewind = _bookmark_generators(parameters.B.device)
    set_aside: list[tuple[Tensor, Tensor | None]] | None = None

    def evaluate(point: Point) -> Evaluation:
        nonlocal set_aside
        for parameter, value in zip(parameters, point, strict=True):
            parameter.copy_(value)
            parameter.grad = None
        rewind()
        with torch.enable_grad():
            loss = closure()
        if loss is None or all(parameter.grad is None for parameter in parameters):
            raise ValueError(
                "The closure left no gradient on the model: it must compute a loss from the model, "
                "call loss.backward() and return the loss."
            )
        gradients = {
            name: torch.zeros_like(parameter) if parameter.grad is None else parameter.grad
            for name, parameter in parameters._asdict().items()
        }
        gradients["Omega"] = symmetrize(gradients["Omega"])
        if set_aside is None:
            set_aside = [(leaf, leaf.grad) for leaf in _leaves(loss)]
            for leaf, _ in set_aside:
                leaf.grad = None
        if not isinstance(loss, Tensor):
            loss = torch.tensor(loss, dtype=point.B.dtype)
        loss = loss.detach().to(point.B.device)
        per_item = loss.shape == point.B.shape[:-2]
        return Evaluation(point, loss if per_item else loss.sum(), gradients.__getitem__)

    try:
        yield evaluate
    finally:
        for leaf, gradient in set_aside or ():
            leaf.grad = gradient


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
