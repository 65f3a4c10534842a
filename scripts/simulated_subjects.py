"""Subjects with known networks, and the errors of estimates of them."""

from dataclasses import dataclass

import numpy as np

from torchjgse import simulate

KINDS = ("few changes", "alike", "unrelated", "all weights vary")
_BURN_IN = 100


@dataclass(frozen=True)
class Truth:
    """Each subject's series, B and Omega, stacked."""

    series: np.ndarray
    B: np.ndarray
    Omega: np.ndarray


def draw_subjects(
    kind: str, p: int, subjects: int, rows: int, seed: int, shape: str = "random"
) -> Truth:
    """Draw subjects of one of the `KINDS`, each about levels of their own.

    With few changes, each moves p / 3 entries of B by 0.3 to 0.5 and p / 6 partial correlations by
    0.25 to 0.4. Where all weights vary, each shared edge moves by a normal of deviation 0.1.
    """
    generator = np.random.default_rng(seed)
    drawn = []
    for number in range(subjects):
        own_seed = 1000 * seed + (number if kind == "unrelated" else 0)
        base = simulate(p, 1, transition=shape, dependence=shape, seed=own_seed)
        B, Omega = _vary(kind, base.B.toarray(), base.Omega.toarray(), generator)
        drawn.append((draw_series(B, Omega, rows, generator) + generator.normal(size=p), B, Omega))
    return Truth(*map(np.array, zip(*drawn, strict=True)))


def draw_series(
    B: np.ndarray, Omega: np.ndarray, rows: int, generator: np.random.Generator
) -> np.ndarray:
    """Draw rows from a network of one lag."""
    root = np.linalg.cholesky(np.linalg.inv(Omega))
    series = generator.normal(size=(_BURN_IN + rows, len(B))) @ root.T
    for time in range(1, len(series)):
        series[time] += series[time - 1] @ B
    return series[_BURN_IN:]


def partial_correlations(Omega: np.ndarray) -> np.ndarray:
    """Return those above the diagonal, for a stack of precisions."""
    root = np.sqrt(np.diagonal(Omega, axis1=-2, axis2=-1))
    return np.triu(-Omega / root[..., None] / root[..., None, :], 1)


def errors(truth: Truth, B: np.ndarray, Omega: np.ndarray) -> np.ndarray:
    """Return a subject's mean squared error in B and in the partial correlations, and their F1."""
    pairs = [(truth.B, B), (partial_correlations(truth.Omega), partial_correlations(Omega))]
    squared = [((true - found) ** 2).sum((1, 2)).mean() for true, found in pairs]
    masks = [np.broadcast_arrays(true != 0, found != 0) for true, found in pairs]
    return np.array(squared + [2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in masks])


def _vary(
    kind: str, B: np.ndarray, Omega: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    p, root = len(B), np.sqrt(np.diag(Omega))
    while kind in ("few changes", "all weights vary"):
        moves, upper = np.zeros((2, p, p))
        if kind == "few changes":
            pairs = np.flatnonzero(np.triu(np.ones((p, p)), 1))
            for matrix, places, count, sizes in (
                (moves, p * p, p // 3, (0.3, 0.5)),
                (upper, pairs, p // 6, (0.25, 0.4)),
            ):
                signed = generator.choice([-1, 1], count) * generator.uniform(*sizes, count)
                matrix.flat[generator.choice(places, count, replace=False)] = signed
        else:
            moves = generator.normal(0, 0.1, (p, p)) * (B != 0)
            upper = generator.normal(0, 0.1, (p, p)) * (np.triu(Omega, 1) != 0)
        unit = Omega / np.outer(root, root) + upper + upper.T
        if np.abs(np.linalg.eigvals(B + moves)).max() < 0.95 and np.linalg.eigvalsh(unit)[0] > 0.05:
            return B + moves, unit * np.outer(root, root)
    return B, Omega
