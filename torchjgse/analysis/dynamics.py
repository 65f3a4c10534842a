"""How a shock travels through a fitted network: the ground for intervals, responses and shares."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from torchjgse.data.blocks import members
from torchjgse.network import Coefficients, Network


class Part(NamedTuple):
    """A subnetwork in the user's units. Any hidden factors follow its ``nodes`` in ``system``."""

    nodes: np.ndarray
    system: Coefficients


def subnetworks(network: Network) -> Iterator[Part]:
    """Yield each block of the network. No shock leaves its block."""
    system = network.system
    for nodes in members(system.blocks):
        yield Part(nodes[nodes < network.p], system.select(nodes))


def unit_shocks(system: Coefficients) -> np.ndarray:
    """Return in row i a shock of 1 to node i alone."""
    return np.eye(len(system.blocks))


def orthogonal_shocks(system: Coefficients) -> np.ndarray:
    """Return the upper Cholesky factor R of the noise covariance ``R.T @ R``: a shock a row."""
    # Factoring Omega from its last node to its first gives R without forming the covariance.
    factor = np.linalg.cholesky(system.Omega.toarray()[::-1, ::-1])[::-1, ::-1]
    return scipy.linalg.solve_triangular(factor, np.eye(len(factor)))


def generalized_shocks(system: Coefficients) -> np.ndarray:
    """Return in row i the expected noise, given that node i's is one standard deviation."""
    root = orthogonal_shocks(system)
    return (root / np.linalg.norm(root, axis=0)).T @ root


def propagate(part: Part, shocks: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Yield ``count`` responses to ``shocks``, each ``(shocks, nodes)``, from the impact on."""
    layout, seen = part.system.layout, len(part.nodes)
    state = np.pad(shocks, ((0, 0), (0, layout.size - layout.p)))
    yield shocks[:, :seen]
    for _ in range(count - 1):
        response = state @ part.system.B
        state = layout.advance(state, response)
        yield response[:, :seen]


def forecast_variances(part: Part, steps: int) -> np.ndarray:
    """Return the ``(steps, nodes)`` variances of the forecast errors."""
    responses = propagate(part, orthogonal_shocks(part.system), steps)
    return np.cumsum([np.square(response).sum(0) for response in responses], axis=0)
