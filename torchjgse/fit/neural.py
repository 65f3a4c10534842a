"""Train a `NeuralGraphVAR` along a path of group penalties, and choose on held-out rows."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.model import NeuralGraphVAR
from torchjgse.optim.adam import ProximalAdam

_FIRST_LEVEL, _RATIO = 0.1, 1.3
"""The penalties on other nodes' drives, in standard errors of a correlation. At the first nearly
all stay in, and each next one drops few enough for the rest to take over."""

_CHECKING_STEPS, _SETTLED = 100, 0.1
"""The share by which so many more steps may still lower a refit's error. Mini-batches alone move it
by a few hundredths."""

_OWN_LEVEL = 0.5
"""The most that a node's own past pays, so that every level can use it."""

_ROWS = 512
"""The rows of a step. More cost time, and no longer make its gradient much better."""

_LONGER = 3
"""The first fit and the refits take so many times the steps of a level: they have further to go."""


class Rows(NamedTuple):
    """Standardised lagged pairs."""

    x: Tensor
    y: Tensor

    def errors(self, model: Callable[[Tensor], Tensor]) -> Tensor:
        """Return the residuals, with no more of the hidden layer in memory than a step has."""
        return self.y - torch.cat([model(x) for x in self.x.split(_ROWS)])


class Level(NamedTuple):
    """The fit at a penalty: its parameters, and its squared errors on seen and held-out rows."""

    lambda_b: Tensor
    B: Tensor
    intercept: Tensor
    seen: Tensor
    held_out: Tensor


class Path:
    """Fits from dense to sparse, as a drive that acts through a product alone has no gradient at
    zero. Each weights its penalties by the last one's drives, as in the adaptive lasso.
    """

    def __init__(self, model: NeuralGraphVAR, steps: int, generator: torch.Generator) -> None:
        self._model, self._steps, self._generator = model, steps, generator
        self._adam = ProximalAdam(model.B, model.intercept)
        self.levels: list[Level] = []

    def follow(self, seen: Rows, held_out: Rows) -> Iterator[int]:
        """Raise the penalty until no node drives another. Yield the drives left at each level."""
        for power in count():
            self._extend(_FIRST_LEVEL * _RATIO**power, seen, held_out)
            yield (left := int(self._model.drives().fill_diagonal_(0).count_nonzero()))
            if not left:
                return

    def choose(self, tolerance: float) -> tuple[Level, Level]:
        """Return for each target its best fit, and the sparsest one that is about as good."""
        errors = torch.stack([level.held_out for level in self.levels])
        means, targets = errors.mean(1), torch.arange(errors.shape[-1], device=errors.device)
        least, best = means.min(0)
        noise = (errors - errors[best, :, targets].T).std(1) / errors.shape[1] ** 0.5
        good = means - least <= noise + tolerance * (means[-1] - least)
        sparsest = len(good) - 1 - good.flip(0).int().argmax(0)
        return self._by_target(best), self._by_target(sparsest)

    def refit(self, best: Level, sparsest: Level, rows: Rows, *, check: bool = False) -> None:
        """Fit the drives of ``sparsest`` under the lighter penalty of ``best``: a relaxed lasso.

        With ``check``, go on for a while, and warn if that still gains much.
        """
        model = self._model
        model.B.copy_(sparsest.B)
        model.intercept.copy_(sparsest.intercept)
        lambda_b = best.lambda_b.where(model.drives() > 0, torch.inf)
        self._fit(rows, lambda_b, _LONGER * self._steps)
        if not check:
            return
        before = rows.errors(model).square().mean(0)
        self._fit(rows, lambda_b, _CHECKING_STEPS)
        if (fall := float((1 - rows.errors(model).square().mean(0) / before).mean())) > _SETTLED:
            warn(
                f"The networks were still learning: {_CHECKING_STEPS} more steps "
                f"lowered the squared error by {fall:.0%}. Raise steps.",
                ConvergenceWarning,
            )

    def _extend(self, level: float, seen: Rows, held_out: Rows) -> None:
        model = self._model
        drives = model.drives() if self.levels else torch.ones_like(model.Omega)
        typical = drives.square().sum(0) / drives.sum(0)
        weights = (typical / drives).where(drives > 0, torch.inf)
        lambda_b = (level * weights).fill_diagonal_(min(level, _OWN_LEVEL))
        self._fit(seen, lambda_b, self._steps * (1 if self.levels else _LONGER))
        errors = seen.errors(model).square().mean(0), held_out.errors(model).square()
        self.levels.append(Level(lambda_b, model.B.clone(), model.intercept.clone(), *errors))

    def _by_target(self, numbers: Tensor) -> Level:
        stacks = (torch.stack(same, -1) for same in zip(*self.levels, strict=True))
        targets = torch.arange(len(numbers), device=numbers.device)
        return Level(*(stack[..., targets, numbers] for stack in stacks))

    def _fit(self, rows: Rows, lambda_b: Tensor, steps: int) -> None:
        n, p = rows.y.shape
        # A drive's gradient is noisy in proportion to what the last value leaves of its target.
        changes = (1 - (rows.x[:, :p] * rows.y).mean(0).square()).clamp(min=1 / n).sqrt()

        def loss() -> Tensor:
            x, y = rows
            if n > _ROWS:
                some = torch.randint(n, (_ROWS,), generator=self._generator, device="cpu")
                x, y = x[some.to(x.device)], y[some.to(x.device)]
            return ((y - self._model(x)).square().mean(0) / changes).sum() / 2

        self._adam.run(loss, lambda_b / n**0.5, steps)
