"""The simulator, the metrics and the decompositions."""

import numpy as np
import pytest
import scipy.linalg
import torch

from torchjgse import decompose, graphical_lasso, metrics, simulate


def test_the_simulator_is_seeded_and_follows_its_own_network():
    network = simulate([6, 4], 40_000, shuffle=True, seed=3)
    np.testing.assert_array_equal(
        simulate([6, 4], 40_000, shuffle=True, seed=3).series, network.series
    )
    B, Sigma = network.B.toarray(), np.linalg.inv(network.Omega.toarray())
    assert np.abs(np.linalg.eigvals(B)).max() == pytest.approx(0.8)
    np.testing.assert_allclose(np.diag(Sigma), 1)
    np.testing.assert_allclose(
        np.cov((network.series[1:] - network.series[:-1] @ B).T), Sigma, atol=0.03
    )
    stationary = scipy.linalg.solve_discrete_lyapunov(B.T, Sigma)
    np.testing.assert_allclose(np.cov(network.series.T), stationary, atol=0.15)
    assert not network.jag.toarray()[network.blocks[:, None] != network.blocks].any()


def test_the_simulator_has_shapes_and_bridges():
    shaped = simulate(20, 5, transition="hub", dependence="chain")
    assert set(shaped.B.tocoo().row) == {0, 10} and shaped.Omega.nnz == 20 + 2 * 19
    bridged = simulate([30, 30], 5, bridges=4)
    assert np.count_nonzero(bridged.B.toarray()[:30, 30:]) == 4
    equal = simulate(5, 5, dependence="equicorrelated").Omega.toarray()
    np.testing.assert_allclose(np.linalg.inv(equal), (1 + np.eye(5)) / 2)


def test_metrics_by_hand():
    truth, estimate = np.zeros((2, 4, 4))
    truth[0, 1] = truth[1, 2] = estimate[1, 0] = estimate[0, 3] = estimate[2, 3] = estimate[
        2, 2
    ] = 1
    estimate[1, 3] = np.nan
    assert metrics.edge_recovery(estimate, truth) == pytest.approx((1 / 2, 2 / 4, 1 / 3, 2 / 5))
    assert metrics.edge_recovery(estimate, truth, directed=True).tpr == 0
    assert metrics.model_error(torch.eye(2), np.zeros((2, 2)), np.diag([2.0, 3.0])) == 5
    assert metrics.precision_error(2 * np.eye(3), np.eye(3)) == 3
    assert metrics.rand_index([0, 1, 2, 3], [0, 0, 1, 1]) == pytest.approx((4 / 6, 0))


@pytest.mark.parametrize("size", [20, 120])
def test_clusterings_find_blocks_despite_noise_and_isolated_nodes(size):
    generator, labels = np.random.default_rng(0), np.repeat([0, 1, 2], size)
    chance = np.where(labels[:, None] == labels, 10 / size, 0.3 / size)
    graph = np.pad(np.triu(generator.random(chance.shape) < chance, 1), (0, 3)) * 1.0
    graph += graph.T
    for found in (decompose.spectral(graph, 3), decompose.louvain(torch.tensor(graph))):
        assert metrics.rand_index(found[:-3], labels).adjusted > 0.97
    assert decompose.components(graph).tolist() == [0] * 3 * size + [1, 2, 3]


def test_block_diagonal_screening_gives_the_components_of_the_graphical_lasso():
    S = np.corrcoef(simulate([10, 10, 10], 100).series.T)
    labels = decompose.block_diagonal_screening(S, 0.4)
    assert 1 < labels.max() < 25
    np.testing.assert_array_equal(
        labels, decompose.components(graphical_lasso(S, 0.4).precision.abs())
    )


def test_bad_graphs_are_refused():
    with pytest.raises(ValueError, match="non-negative"):
        decompose.louvain(-np.ones((3, 3)))
    with pytest.raises(ValueError, match="Cannot cut 3 nodes into 4"):
        decompose.spectral(np.ones((3, 3)), 4)
