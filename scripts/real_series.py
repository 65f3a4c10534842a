"""Simulated networks whose series carry what real ones do. Shared by the tests and the scripts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from torchjgse import simulate

_BURN_IN = 100


@dataclass(frozen=True)
class Burden:
    """What the series carry besides the network. Sizes are in deviations of the noise."""

    missing: float = 0.0
    missing_rows: float = 0.0
    gap_length: int = 1
    late: float = 0.0
    factors: int = 0
    factors_in_noise: bool = False
    season: tuple[int, ...] = ()
    trend: bool = False
    subjects: int = 1
    degrees: float | None = None
    size: float = 1.0


def draw(burden: Burden, sizes: Any, n: int, seed: int, **shape: Any) -> tuple[Any, Any]:
    """Return series of ``n`` lagged pairs in all, and the `Simulation` whose network made them."""
    truth = simulate(sizes, 1, shuffle=True, seed=seed, **shape)
    generator, p = np.random.default_rng([seed, 1]), len(truth.blocks)
    length, size = n // burden.subjects + 1, burden.size
    loadings = size * generator.normal(size=(burden.factors, p))
    patterns = [size * generator.normal(size=(period, p)) for period in burden.season]
    slopes = size * 4 * generator.normal(size=p) * burden.trend
    runs = []
    for _ in range(burden.subjects):
        noise = _noise(truth, _BURN_IN + length, generator)
        if burden.degrees:
            weights = generator.chisquare(burden.degrees, len(noise)) / burden.degrees
            noise /= np.sqrt(weights)[:, None]
        factors = generator.normal(size=(len(noise), burden.factors))
        common = recursion(factors, 0.5 * np.eye(burden.factors)) @ loadings
        run = recursion(noise + common, truth.B) if burden.factors_in_noise else None
        run = (recursion(noise, truth.B) + common if run is None else run)[_BURN_IN:]
        for pattern in patterns:
            run += pattern[np.arange(length) % len(pattern)]
        run += np.linspace(-0.5, 0.5, length)[:, None] * slopes
        run += 1.5 * size * generator.normal(size=p) * (burden.subjects > 1)
        runs.append(_with_gaps(run, burden, generator))
    return runs if burden.subjects > 1 else runs[0], truth


def _noise(truth: Any, length: int, generator: np.random.Generator) -> np.ndarray:
    noise = generator.standard_normal((length, len(truth.blocks)))
    for block in range(truth.blocks.max() + 1):
        nodes = np.flatnonzero(truth.blocks == block)
        covariance = np.linalg.inv(truth.Omega[nodes][:, nodes].toarray())
        noise[:, nodes] = noise[:, nodes] @ np.linalg.cholesky(covariance).T
    return noise


def recursion(noise: np.ndarray, B: Any) -> np.ndarray:
    states, A = noise.copy(), scipy.sparse.csr_array(B.T)
    for time in range(1, len(states) if noise.size else 0):
        states[time] += A @ states[time - 1]
    return states


def _with_gaps(run: np.ndarray, burden: Burden, generator: np.random.Generator) -> np.ndarray:
    length, p = run.shape
    run[generator.random(run.shape) < burden.missing] = np.nan
    gone = generator.random(length // burden.gap_length + 1) < burden.missing_rows
    run[np.repeat(gone, burden.gap_length)[:length]] = np.nan
    for node in np.flatnonzero(generator.random(p) < burden.late):
        run[: generator.integers(length // 10, 2 * length // 3), node] = np.nan
    return run
