"""Sums over all the shocks of a huge block, estimated from a few that hit every node at once.

The signs of such a shock are random, with a fixed seed, so that what stems from two different nodes
cancels on average.
"""

from collections.abc import Iterator

import numpy as np

from torchjgse.linalg import inverses
from torchjgse.network import Coefficients

PROBES = 512
"""Random shocks. A variance from so many is right to about 6%."""


def noise_shocks(system: Coefficients, seen: int) -> Iterator[np.ndarray]:
    """Yield shocks, a row each, whose products with themselves sum to about the noise covariance.

    What stems from the hidden factors, which follow the ``seen`` nodes, is exact.
    """
    own, hidden = system.Omega[:seen][:, :seen], len(system.blocks) - seen
    if hidden:
        ties = system.Omega[:seen][:, seen:].toarray()
        loadings = -inverses.solve(own, ties)
        root = np.linalg.cholesky(system.Omega[seen:][:, seen:].toarray() + ties.T @ loadings)
        yield np.linalg.solve(root, np.hstack([loadings.T, np.eye(hidden)]))
    colour = inverses.colouring(own, digits=3)
    for signs in inverses.signs(seen, PROBES):
        yield np.pad(colour(signs) / PROBES**0.5, ((0, 0), (0, hidden)))


def shares_with_others(
    system: Coefficients, seen: int, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance shares that each node accounts for in others, and they in it."""
    deviations = np.sqrt(sum(np.square(z[:, :seen]).sum(0) for z in noise_shocks(system, seen)))
    (size, p), A = system.B.shape, system.B.T.tocsr()

    def covariance_times(vectors: np.ndarray) -> np.ndarray:
        return inverses.solve(system.Omega, vectors, tol=1e-3)

    def filled(vectors: np.ndarray, length: int) -> np.ndarray:
        return np.pad(vectors, ((0, length - len(vectors)), (0, 0)))

    # Times its own sign, a node's response has its own shock as mean, and the others' as spread.
    own, whole = np.zeros((horizon, seen)), np.zeros(seen)
    for signs in inverses.signs(seen, PROBES, seed=1):
        state = filled(covariance_times(filled((signs / deviations).T, p)), size)
        for step in range(horizon):
            own[step] += np.einsum("ij,ji->i", state[:seen], signs) / PROBES
            whole += np.square(state[:seen]).sum(1) / PROBES
            state = np.vstack([A @ state, state[:-p]])
    received = (whole - np.square(own).sum(0)) / whole * PROBES / (PROBES - 1)

    # The same backwards in time, with signs for each target and step, gives each source's sum.
    given, draws = np.zeros(seen), inverses.signs(seen, PROBES * horizon, seed=2)
    for _ in range(PROBES // inverses.AT_ONCE):
        state, itself = np.zeros((size, inverses.AT_ONCE)), 0.0
        for step in reversed(range(horizon)):
            weights = (next(draws) / np.sqrt(whole)).T
            state = system.B @ state[:p] + filled(state[p:], size)
            state[:seen] += weights
            itself = itself + own[step][:, None] * weights
        effects = covariance_times(state[:p])[:seen] / deviations[:, None]
        given += np.square(effects - itself).sum(1) / PROBES
    return given, received
