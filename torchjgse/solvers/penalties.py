"""Penalties on a magnitude: each knows its value, its slope and its proximal step."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor


def soft_threshold(values: Tensor, level: Tensor) -> Tensor:
    """Move each entry towards zero by ``level``, and no further."""
    return values - values.clamp(-level, level)


def l1_norm(values: Tensor, penalty: Tensor) -> Tensor:
    """Return ``sum(penalty * |values|)`` for each matrix, with ``inf * 0 = 0``."""
    return (penalty * values.abs()).where(values != 0, 0).sum((-2, -1))


def l1_violation(values: Tensor, gradient: Tensor, penalty: Tensor) -> Tensor:
    """Return each entry's distance from the optimality condition of an l1 penalty."""
    at_zero = (gradient.abs() - penalty).clamp(min=0)
    return at_zero.where(values == 0, (gradient + penalty.copysign(values)).abs())


@dataclass(frozen=True, eq=False)
class Lasso:
    """``sum(level * |values|)``, or with ``lengths`` the group lasso (Yuan and Lin, 2006).

    ``lengths(values)`` gives the length of each entry's group. A group's entries share a level.
    """

    level: Tensor
    lengths: Callable[[Tensor], Tensor] | None = None

    def value(self, values: Tensor) -> Tensor:
        """Return the penalty of each matrix of a batch, or of one vector."""
        if self.lengths is not None:  # Over a group, these add up to its length.
            values = values.square() / self._positive(self.lengths(values))
        return l1_norm(torch.atleast_2d(values), self.level)

    def shrink(self, values: Tensor, step: Tensor) -> Tensor:
        """Take the proximal step. ``step`` broadcasts to the entries, and is one in each group."""
        if self.lengths is None:
            return soft_threshold(values, step * self.level)
        return values * (1 - step * self.level / self._positive(self.lengths(values))).clamp(min=0)

    @staticmethod
    def _positive(lengths: Tensor) -> Tensor:
        return lengths.clamp(min=torch.finfo(lengths.dtype).tiny)


@dataclass(frozen=True)
class Soft:
    """The l1 penalty, ``level * t``."""

    level: float

    def value(self, size: Tensor) -> Tensor:
        return self.level * size

    def shrink(self, size: Tensor, step: Tensor) -> Tensor:
        """Return the t >= 0 that minimises ``(t - size)^2 / 2 + step * value(t)``."""
        return (size - step * self.level).clamp(min=0)


@dataclass(frozen=True)
class Hard:
    """The l0 penalty, ``level^2 / 2`` wherever t is not zero."""

    level: float

    def value(self, size: Tensor) -> Tensor:
        return size.sign() * self.level**2 / 2

    def shrink(self, size: Tensor, step: Tensor) -> Tensor:
        return size.where(size > self.level * step.sqrt(), 0)


@dataclass(frozen=True)
class MCP:
    """Zhang's minimax concave penalty. Its proximal step needs ``step < gamma``."""

    level: float
    gamma: float = 3.0

    def value(self, size: Tensor) -> Tensor:
        size = size.clamp(max=self.gamma * self.level)
        return self.level * size - size**2 / (2 * self.gamma)

    def shrink(self, size: Tensor, step: Tensor) -> Tensor:
        return torch.minimum(size, Soft(self.level).shrink(size, step) / (1 - step / self.gamma))

    @classmethod
    def slope(cls, size: Tensor, level: Tensor) -> Tensor:
        """Return the derivative in t, for a level that may differ from entry to entry."""
        return (level - size / cls.gamma).clamp(min=0)


@dataclass(frozen=True)
class SCAD:
    """Fan and Li's penalty. Its proximal step needs ``step < gamma - 1``."""

    level: float
    gamma: float = 3.7

    def value(self, size: Tensor) -> Tensor:
        size = size.clamp(max=self.gamma * self.level)
        return self.level * size - (size - self.level).clamp(min=0) ** 2 / (2 * (self.gamma - 1))

    def shrink(self, size: Tensor, step: Tensor) -> Tensor:
        bend = self.gamma - 1
        middle = (bend * size - step * self.gamma * self.level) / (bend - step)
        return torch.minimum(size, torch.maximum(Soft(self.level).shrink(size, step), middle))

    @classmethod
    def slope(cls, size: Tensor, level: Tensor) -> Tensor:
        """Return the derivative in t, for a level that may differ from entry to entry."""
        return torch.minimum(level, (cls.gamma * level - size).clamp(min=0) / (cls.gamma - 1))


RULES: dict[str, type[Soft | Hard | SCAD | MCP]] = {
    "soft": Soft,
    "hard": Hard,
    "scad": SCAD,
    "mcp": MCP,
}
