"""How a shock travels through a fitted network: the ground for intervals, responses and shares."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from torchjgse.data.blocks import members
from torchjgse.estimator import JGSE
from torchjgse.pipeline.network import Network


def subnetworks(fit: JGSE) -> Iterator[tuple[np.ndarray, Network]]:
    """Yield each block's nodes, and its network in the user's units. No shock leaves its block."""
    for nodes in members(fit.blocks_):
        yield nodes, fit._in_units.select(nodes)


def unit_shocks(network: Network) -> np.ndarray:
    """Return in row i a shock of 1 to node i alone."""
    return np.eye(len(network.blocks))


def orthogonal_shocks(network: Network) -> np.ndarray:
    """Return the upper Cholesky factor R of the noise covariance ``R.T @ R``: a shock a row."""
    # Factoring Omega from its last node to its first gives R without forming the covariance.
    factor = np.linalg.cholesky(network.Omega.toarray()[::-1, ::-1])[::-1, ::-1]
    return scipy.linalg.solve_triangular(factor, np.eye(len(factor)))


def generalized_shocks(network: Network) -> np.ndarray:
    """Return in row i the expected noise, given that node i's is one standard deviation."""
    root = orthogonal_shocks(network)
    return (root / np.linalg.norm(root, axis=0)).T @ root


def propagate(network: Network, shocks: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Yield ``count`` responses to ``shocks``, each ``(shocks, nodes)``, from the impact on."""
    size, p = network.B.shape
    state = np.pad(shocks, ((0, 0), (0, size - p)))
    yield shocks
    for _ in range(count - 1):
        response = state @ network.B
        state = np.hstack([response, state[:, :-p]])
        yield response


def forecast_variances(network: Network, steps: int) -> np.ndarray:
    """Return the ``(steps, nodes)`` variances of the forecast errors."""
    responses = propagate(network, orthogonal_shocks(network), steps)
    return np.cumsum([np.square(response).sum(0) for response in responses], axis=0)
