"""Checks of options, whose errors name the option and what it accepts."""

from numbers import Integral, Real
from typing import Any

import numpy as np

MOST_STEPS = 100_000
"""How far ahead a forecast or a response may reach. Long before, it has settled or overflowed."""


def check_count(name: str, value: Any, least: int = 1, most: float = np.inf) -> int:
    """Return ``value``, which must be a whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, got {int(value):,}; give less.")
    return int(value)


def check_steps(name: str, value: Any, least: int = 1) -> int:
    """Return a number of steps ahead, which must be a count of at most `MOST_STEPS`."""
    return check_count(name, value, least, MOST_STEPS)


def check_number(name: str, value: Any, *, positive: bool = True, most: float = np.inf) -> float:
    """Return ``value``, which must be a finite number above zero (or at it) and up to ``most``."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (np.isfinite(number) and (number > 0 if positive else number >= 0) and number <= most):
        bounds = "above 0" if positive else "of at least 0"
        bounds += f" and at most {most:g}" if np.isfinite(most) else ""
        raise ValueError(f"{name} must be a finite number {bounds}, got {value!r}.")
    return number


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Require ``value`` to be one of ``choices``."""
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_level(level: float, name: str = "level") -> float:
    """Return the level of an interval or a test, which must lie strictly between 0 and 1."""
    if check_number(name, level) >= 1:
        raise ValueError(f"{name} must be a share below 1, such as 0.95; got {level!r}.")
    return float(level)


def asks_for_cuts(subnetworks: object) -> bool:
    """Return whether this value of the option may cut the network through its edges."""
    lossless = isinstance(subnetworks, str) and subnetworks in ("auto", "exact")
    return not (subnetworks is None or lossless)
