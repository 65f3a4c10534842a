"""Adam's steps with FLOG's group threshold, for the thousands of steps of a path of penalties."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchjgse.data.layout import every_lag
from torchjgse.solvers.groups import drive_length_of_entries
from torchjgse.solvers.penalties import Lasso

_MOMENTUM, _MEMORY = 0.9, 0.99
"""Adam's two decays. The second is short, as gradients change size with each penalty."""

_LONGEST_STEP = 0.03
"""About a third of a new weight. Standardised series make one length serve all data."""


class ProximalAdam:
    """Trains the first layer and the biases of a network for each target, with no line search.

    All of a target's weights share one second moment. So the threshold is the exact proximal step,
    and the fixed points are those of `FLOG`.
    """

    def __init__(self, B: Tensor, intercept: Tensor) -> None:
        self._parameters, self._steps = (B, intercept), 0
        self._means = [torch.zeros_like(parameter) for parameter in self._parameters]
        self._squares = [B.new_zeros(B.shape[-1]) for _ in self._parameters]

    def run(self, loss: Callable[[], Tensor], lambda_b: Tensor, steps: int) -> None:
        """Lower ``loss() + sum(lambda_b * drives)``, in steps that shorten to nothing."""
        B, intercept = self._parameters
        lasso = Lasso(every_lag(lambda_b, B), drive_length_of_entries)
        for step in range(steps):
            with torch.enable_grad():
                gradients = torch.autograd.grad(loss(), self._parameters)
            self._steps += 1
            length = _LONGEST_STEP * (1 - step / steps) * (1 - _MEMORY**self._steps) ** 0.5
            sizes = []
            for mean, square, gradient in zip(self._means, self._squares, gradients, strict=True):
                mean.lerp_(gradient, 1 - _MOMENTUM)
                square.lerp_(gradient.square().mean(0), 1 - _MEMORY)
                sizes.append(length * (square + torch.finfo(B.dtype).tiny).rsqrt())
            with torch.no_grad():
                B.copy_(lasso.shrink(B.addcmul(self._means[0], sizes[0], value=-1), sizes[0]))
                intercept.addcmul_(self._means[1], sizes[1], value=-1)
