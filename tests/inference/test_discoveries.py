"""``JGSE(fdr=...)`` keeps the edges that pass the tests, at their most likely values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from torchjgse import JGSE, FitWarning, simulate
from torchjgse.analysis import edge_tests

KEY = ["source", "target", "graph", "lag"]
GIVEN = {"lambda_b": 0.08, "lambda_omega": 0.08}


def edges_of(table):
    return set(table[KEY].itertuples(index=False))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lags": 2},
        {"strategy": "tiled"},
        {"graphs": "transition", "lambda_omega": None},
        {"graphs": "dependence", "lambda_b": None},
        {"lambda_b": np.where(np.tri(16), 0.08, np.inf)},
    ],
    ids=["dense", "lags", "tiled", "transition", "dependence", "forbidden"],
)
def test_the_edges_are_those_that_pass(options):
    series, options = simulate([8, 8], 300, shuffle=True, seed=2).series, GIVEN | options
    passed = edge_tests(JGSE(**options).fit(series), series).query("q_value <= 0.1")
    fit = JGSE(fdr=0.1, **options).fit(series)
    assert edges_of(fit.edges()) == edges_of(passed) != set()
    assert any("false discovery rate of 0.1" in decision for decision in fit.decisions_)


def test_the_refit_maximises_the_likelihood_on_its_edges():
    series = simulate(10, 300, seed=3).series
    network = JGSE(fdr=0.1, tol=1e-8, **GIVEN).fit(series).network_
    B, Omega = network.B.toarray(), network.Omega.toarray()
    residuals = series[1:] - series[:-1] @ B - network.intercept
    assert_allclose((series[:-1].T @ residuals @ Omega / 300)[B != 0], 0, atol=1e-5)
    gap = np.linalg.inv(Omega) - residuals.T @ residuals / 300
    assert_allclose(gap[Omega != 0], 0, atol=1e-5)


def test_given_subnetworks_stay_apart():
    series, labels = simulate(10, 300, seed=3).series, np.arange(10) % 2
    fit = JGSE(fdr=0.1, subnetworks=labels, **GIVEN).fit(series)
    assert fit.jag_.any() and not fit.jag_[labels[:, None] != labels].any()
    assert any("join two subnetworks" in decision for decision in fit.decisions_)


def test_a_fit_on_few_rows_warns():
    with pytest.warns(FitWarning, match="more false edges than they say"):
        JGSE(fdr=0.1, **GIVEN).fit(simulate(5, 40).series)
