"""Simulated networks with no blocks."""

import numpy as np
import pytest

from torchjgse import decompose, graphs, simulate
from torchjgse.data import topologies
from torchjgse.linalg import inverses


def strengths(network):
    partial = graphs.partial_correlations(network.Omega)
    return np.abs(network.B.data).mean(), np.abs(partial.data).mean()


@pytest.mark.parametrize("topology", topologies.TOPOLOGIES)
def test_a_topology_is_connected_stable_and_has_its_own_noise(topology):
    network = simulate(400, 20, topology=topology, shuffle=True)
    assert np.bincount(decompose.components(network.jag)).max() > 390
    assert np.abs(np.linalg.eigvals(network.B.toarray())).max() < 0.95
    assert network.B.nnz / 400 == pytest.approx(3, abs=0.3)
    root = inverses.colouring(network.Omega)(np.eye(400))
    np.testing.assert_allclose(root.T @ root @ network.Omega, np.eye(400), atol=1e-5)
    noise = network.series[1:] - network.series[:-1] @ network.B
    assert np.mean(noise @ network.Omega * noise) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("topology", ["random", "grid", "small-world"])
def test_edges_are_as_strong_as_in_blocks(topology):
    expected = strengths(simulate([100] * 10, 1))
    assert strengths(simulate(2000, 1, topology=topology)) == pytest.approx(expected, rel=0.06)


def test_hubs_have_many_links():
    assert simulate(2000, 1, topology="hub").jag.sum(1).max() > 60


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ([20, 20], {}, "no blocks"),
        (20, {"transition": "chain"}, "With a topology, transition"),
        (20, {"degree": 9}, "With a topology, degree"),
    ],
)
def test_what_a_topology_cannot_have_is_refused(sizes, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(sizes, 5, topology="grid", **options)
