"""Series with a known network, and with the troubles that real series have."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

import real_series
from torchjgse import JGSE, simulate
from torchjgse.exceptions import recording

_BURN_IN = 100


class Draw(NamedTuple):
    """Series, their known drivers if they have any, and the true B and Omega."""

    series: Any
    inputs: np.ndarray | None
    B: np.ndarray
    Omega: np.ndarray


@dataclass(frozen=True)
class Scenario:
    """Blocks of these ``sizes``, with ``n`` lagged pairs, to be fitted with these ``options``.

    Each node keeps the share ``memory`` of its last value. Drives are spread over ``lags``.
    With ``positive``, all partial correlations are. A ``burden`` is laid on a network with none of
    these.
    """

    sizes: tuple[int, ...]
    n: int
    shape: str = "random"
    noise: str = "Gaussian"
    memory: float = 0.0
    lags: int = 1
    inputs: int = 0
    positive: bool = False
    burden: real_series.Burden | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def draw(self, seed: int, further: int = 0) -> Draw:
        """Return series that go on for ``further`` rows after the ``n`` pairs."""
        if self.burden:
            series, truth = real_series.draw(self.burden, self.sizes, self.n + further, seed)
            return Draw(series, None, truth.B.toarray(), truth.Omega.toarray())
        generator = np.random.default_rng([seed, 1])
        shapes = {"transition": self.shape, "dependence": self.shape}
        if self.shape == "equicorrelated":
            shapes["transition"] = "random"
        truth = simulate(self.sizes, 1, seed=seed, **shapes)
        B, Omega = self._lagged(truth.B.toarray(), generator), truth.Omega.toarray()
        Omega = _all_positive(Omega) if self.positive else Omega
        length = _BURN_IN + self.lags + self.n + further
        rows = _noise(self.noise, length, truth.blocks, Omega, generator)
        inputs = scipy.signal.lfilter(
            [1], [1, -0.7], generator.normal(size=(length, self.inputs)), 0
        )
        rows += inputs @ generator.normal(size=(self.inputs, len(Omega)))
        for time in range(self.lags, length):
            rows[time] += rows[time - self.lags : time][::-1].ravel() @ B
        return Draw(rows[_BURN_IN:], inputs[_BURN_IN:] if self.inputs else None, B, Omega)

    def fit(self, series: Any, inputs: np.ndarray | None = None) -> JGSE:
        """Fit with the scenario's options, and hold back the warnings."""
        with recording(silent=True):
            return JGSE(lags=self.lags, **self.options).fit(series, inputs=inputs)

    def _lagged(self, drives: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        p, lag = len(drives), generator.integers(self.lags, size=drives.shape)
        B = np.vstack([(1 - self.memory) * drives * (lag == own) for own in range(self.lags)])
        B[:p] += self.memory * np.eye(p)
        shift = np.eye(len(B), len(B) - p)
        while np.abs(np.linalg.eigvals(np.hstack([B, shift]))).max() > 0.95:
            B *= 0.95
        return B


def _all_positive(Omega: np.ndarray) -> np.ndarray:
    unit = Omega.diagonal() ** -0.5
    links = np.abs(Omega * np.outer(unit, unit)) * (1 - np.eye(len(Omega)))
    return np.eye(len(Omega)) - links * min(1, 0.9 / np.linalg.eigvalsh(links)[-1])


def _noise(
    kind: str, length: int, blocks: np.ndarray, Omega: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    white = generator.standard_normal((length, len(Omega)))
    if kind == "skewed":
        white = generator.exponential(size=white.shape) - 1
    noise = white @ np.linalg.cholesky(np.linalg.inv(Omega)).T
    if kind == "Student t":
        noise /= np.sqrt(generator.chisquare(4, (length, 1)) / 4)
    if kind == "volatility break":
        noise[-(length - _BURN_IN) // 4 :] *= 3
    if kind == "volatility clusters":  # Each block has its own.
        level = 0.15 * generator.standard_normal((length, blocks.max() + 1))
        for time in range(1, length):
            level[time] += 0.95 * level[time - 1]
        noise *= np.exp(level)[:, blocks]
    return noise
