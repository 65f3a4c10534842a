"""The terms that the time of a row alone gives: seasons and a trend."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from torchjgse.adjust.clock import Clock


class Season(NamedTuple):
    """A repeating pattern, as waves. With ``period // 2`` harmonics it can have any shape."""

    period: float
    harmonics: int

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        """Return the cosine and the sine of each harmonic, ``(ticks, columns)``."""
        turns = np.outer(ticks % self.period, np.arange(1, self.harmonics + 1)) / self.period
        angles = 2 * np.pi * turns
        waves = np.stack([np.cos(angles), np.sin(angles)], -1).reshape(len(ticks), -1)
        # At two ticks to a wave the sine is zero but for rounding, which regression would fit.
        return waves[:, :-1] if 2 * self.harmonics == self.period else waves


@dataclass(frozen=True)
class Terms:
    """Seasons, and a trend that runs from -1 to 1 over the ticks from ``trend[0]`` to ``[1]``."""

    clock: Clock = field(default_factory=Clock)
    seasons: tuple[Season, ...] = ()
    trend: tuple[float, float] | None = None

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        """Return each season's columns and then the trend's, ``(ticks, columns)``."""
        parts = [season.columns(ticks) for season in self.seasons]
        if self.trend is not None:
            first, last = self.trend
            parts.append(((2 * ticks - first - last) / max(last - first, 1))[:, None])
        return np.hstack([np.empty((len(ticks), 0)), *parts])
