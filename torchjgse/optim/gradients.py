"""Tell apart what lands in ``.grad``: earlier batches, the closure's own loss, and clipping."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import torch
from torch import Tensor
from torch.utils.hooks import unserializable_hook


class PassCounter:
    """Counts the backward passes that a parameter's gradient sums, for as long as it lives."""

    def __init__(self, parameters: Sequence[Tensor]) -> None:
        # The hook must not hold the counter, or it would never be removed.
        self._count = count = [0]
        parameter = next((parameter for parameter in parameters if parameter.requires_grad), None)
        if parameter is None:
            return

        @unserializable_hook
        def before_pass(_: Tensor) -> None:
            count[0] = 1 + (count[0] if _holds_something(parameter.grad) else 0)

        weakref.finalize(self, parameter.register_hook(before_pass).remove)

    @property
    def count(self) -> int:
        """The passes since the gradient was last cleared."""
        return self._count[0]


class Tap:
    """One parameter's gradient, during one call of a closure.

    Attributes
    ----------
    earlier : Tensor or None
        What ``.grad`` held when the closure's backward pass began. It is taken out of ``.grad``.
    raw : Tensor or None
        The gradient as autograd left it, before the closure or its framework changed it.
    """

    def __init__(self, parameter: Tensor) -> None:
        self.parameter, self.passes = parameter, 0
        self.earlier: Tensor | None = None
        self.raw: Tensor | None = None

    def before_pass(self, _: Tensor) -> None:
        """Set the earlier gradient aside. Any sooner, the closure might yet mean to clear it."""
        if not self.passes and _holds_something(self.parameter.grad):
            self.earlier, self.parameter.grad = self.parameter.grad, None

    def after_pass(self, parameter: Tensor) -> None:
        """Note the gradient so far."""
        self.passes += 1
        self.raw = None if parameter.grad is None else parameter.grad.clone()

    def unclipped(self) -> Tensor | None:
        """Return ``.grad``, unless it is the raw gradient made smaller, and then that.

        A clipped gradient against a whole penalty would thin the graphs, and the line search
        guards against long steps anyway. Other changes, such as a mean over passes, are kept.
        """
        final, raw = self.parameter.grad, self.raw
        if final is None or raw is None or torch.equal(final, raw):
            return final
        if self.passes > 1 and torch.allclose(final * self.passes, raw):
            return final
        share = final / raw
        clipped = ((share > 0) & (share <= 1) | (final == raw) | raw.isnan()).all()
        return raw.where(clipped, final)


@contextmanager
def tapping(parameters: Sequence[Tensor]) -> Iterator[list[Tap]]:
    """Yield a `Tap` on each parameter."""
    taps = [Tap(parameter) for parameter in parameters]
    with ExitStack() as hooks:
        for tap in taps:
            if tap.parameter.requires_grad:
                before = unserializable_hook(partial(tap.before_pass))
                hooks.enter_context(tap.parameter.register_hook(before))
                hooks.enter_context(
                    tap.parameter.register_post_accumulate_grad_hook(tap.after_pass)
                )
        yield taps


def batch_scale(passes: int, most_passes: int, loss_weight: float | None) -> float:
    """Return the factor that makes the loss of one accumulated pass that of the whole batch.

    As everywhere in torch, the passes add up, so it is their number. But where the factor on the
    model's own loss shows that it was divided by a larger number (the last group of an epoch), or
    not at all, a plain sum would change the balance with the penalty.
    """
    if not loss_weight:
        return passes
    divisor = round(1 / loss_weight, 3)
    return divisor if divisor == 1 or passes <= divisor <= most_passes else passes


def _holds_something(gradient: Tensor | None) -> bool:
    return gradient is not None and bool(gradient.any())
