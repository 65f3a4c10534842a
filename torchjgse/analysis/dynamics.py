"""How a shock travels through a fitted network: the ground for intervals, responses and shares."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from torchjgse.analysis import probing
from torchjgse.data.blocks import members
from torchjgse.exceptions import FitWarning, warn
from torchjgse.linalg import inverses, spectra
from torchjgse.network import Coefficients, Network

SHOCKS = ("unit", "orthogonalized", "generalized")


_MOST_DENSE = 1_000
"""Up to so many nodes, dense algebra is quicker than sparse."""

_FEW_EDGES = 0.02
"""A larger block with no more than this share of its Omega filled is never made dense."""


class Part(NamedTuple):
    """A subnetwork in the user's units. Any hidden factors follow its ``nodes`` in ``system``."""

    nodes: np.ndarray
    system: Coefficients

    @property
    def is_dense(self) -> bool:
        """Whether dense matrices are the quickest way."""
        p = len(self.system.blocks)
        return p <= _MOST_DENSE or self.system.Omega.nnz > _FEW_EDGES * p**2

    @property
    def is_estimated(self) -> bool:
        """Whether a sum over all its shocks would take too long."""
        return len(self.nodes) > spectra.MOST_EXACT and not self.is_dense


def warn_if_unstable(network: Network, consequence: str) -> None:
    """Say what an unstable fit means for the answer at hand."""
    if network.spectral_radius >= 1:
        warn(
            f"The fit is unstable (spectral radius {network.spectral_radius:.3f}), so "
            f"{consequence}. Take differences of trending series.",
            FitWarning,
        )


def subnetworks(network: Network) -> Iterator[Part]:
    """Yield each block of the network. No shock leaves its block."""
    system = network.system
    for nodes in members(system.blocks):
        yield Part(nodes[nodes < network.p], system.select(nodes))


def shocks_to(
    part: Part, kind: str, sources: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some of the ``sources`` at a time, with a row for the shock to each.

    The "orthogonalized" shocks are the rows of the upper Cholesky factor of the noise covariance. A
    "generalized" one is the expected noise, given that the source's is one standard deviation.
    """
    Omega, p = part.system.Omega, len(part.system.blocks)
    if kind != "unit" and part.is_dense:
        # Factoring Omega from its last node to its first gives that factor without the covariance.
        factor = np.linalg.cholesky(Omega.toarray()[::-1, ::-1])[::-1, ::-1]
        root = scipy.linalg.solve_triangular(factor, np.eye(p))
        own = root[:, sources] / np.linalg.norm(root[:, sources], axis=0)
        yield sources, root[sources] if kind == "orthogonalized" else own.T @ root
        return
    for some in [sources] if part.is_dense else inverses.in_turns(sources):
        shocks = inverses.unit_vectors(p, some)
        if kind != "unit":
            # Given the earlier nodes, the later ones have their own rows of Omega as precision.
            later = np.arange(p)[:, None] >= some if kind == "orthogonalized" else None
            shocks = inverses.solve(Omega, shocks, later)
            shocks /= np.sqrt(shocks[some, np.arange(len(some))])
        yield some, shocks.T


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
    """Return the ``(steps, nodes)`` variances of the forecast errors; see `Part.is_estimated`."""
    if part.is_estimated:
        groups = probing.noise_shocks(part.system, len(part.nodes))
    else:
        everyone = np.arange(len(part.system.blocks))
        groups = (shocks for _, shocks in shocks_to(part, "orthogonalized", everyone))
    added = np.zeros((steps, len(part.nodes)))
    for shocks in groups:
        added += [np.square(response).sum(0) for response in propagate(part, shocks, steps)]
    return added.cumsum(0)
