"""Edge tests against statsmodels, SciPy, their own definition and known networks."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import statsmodels.api as sm
import torch
from numpy.testing import assert_allclose

from calibrate_edges import are_true
from scenarios import Scenario
from torchjgse import JGSE, FitWarning, JointGraphVAR, Network, simulate
from torchjgse.analysis import edge_tests
from torchjgse.inference import edges, nodewise
from torchjgse.inference.regression import Regressions

KEY = ["source", "target", "graph", "lag"]
GIVEN = {"lambda_b": 0.1, "lambda_omega": 0.1}


@pytest.fixture(scope="module")
def fitted():
    series = simulate([10, 10], 250, seed=4).series * np.arange(1, 21) + 50
    series = pd.DataFrame(series, columns=[f"n{node}" for node in range(20)])
    fit = JGSE(lags=2, **GIVEN).fit(series)
    return series, fit, edge_tests(fit, series)


def test_every_possible_edge_has_one_row(fitted):
    _, fit, tests = fitted
    assert list(tests) == [*KEY, "estimate", "z", "p_value", "q_value"]
    assert len(tests.drop_duplicates(KEY).dropna()) == len(tests) == 2 * 20 * 20 + 190
    both = fit.edges().merge(tests, how="left", on=KEY)
    assert both["weight"].corr(both["estimate"]) > 0.95 and both["z"].notna().all()


def test_a_full_network_agrees_with_least_squares():
    series = simulate(4, 2000, seed=1).series
    tests = edge_tests(JGSE(lambda_b=0, lambda_omega=0).fit(series), series)
    scaled = series / series.std(0)
    fits = [sm.OLS(y, sm.add_constant(scaled[:-1])).fit(cov_type="HC2") for y in scaled[1:].T]
    drives, links = tests.query("lag == 1"), tests.query("lag == 0")
    at = drives["target"], drives["source"] + 1
    assert_allclose(drives["estimate"], np.array([fit.params for fit in fits])[at], atol=1e-5)
    t = np.array([fit.tvalues for fit in fits])[at]
    assert_allclose(drives["z"][abs(t) < 4], t[abs(t) < 4], rtol=0.03, atol=0.01)
    Omega = np.linalg.inv(np.cov([fit.resid for fit in fits]))
    partial = -Omega / np.sqrt(np.outer(Omega.diagonal(), Omega.diagonal()))
    assert_allclose(links["estimate"], partial[links["source"], links["target"]], atol=1e-5)


@pytest.mark.parametrize("layers", [1, 3])
def test_the_expanded_variance_equals_its_definition(layers):
    generator = np.random.default_rng(0)
    design, terms, y = (generator.normal(size=(count, 40 * layers)) for count in (3, 5, 1))
    fits = Regressions(torch.tensor(design[None]), torch.tensor(y), layers, 2)
    hat = np.linalg.pinv(design) @ design
    products = ((terms - terms @ hat) * (y - y @ hat)).reshape(5, layers, 40).sum(1)
    leverage = hat.diagonal().reshape(layers, 40).sum(0) + 2 / 40
    scores = fits.outside(torch.tensor(terms))
    assert_allclose(scores.score[0], products.sum(1))
    assert_allclose(scores.variance[0], (products**2 / (1 - leverage)).sum(1))


def test_a_term_scores_the_same_in_the_fit_and_outside_it():
    series = torch.tensor(np.random.default_rng(0).normal(size=(5, 30)))
    inside = Regressions(series[None, :4], series[4:], 1, 1).inside(1)
    outside = Regressions(series[None, 1:4], series[4:], 1, 1).outside(series[:1])
    assert_allclose(torch.stack(inside), torch.stack(outside))


def test_q_values_are_benjamini_and_hochbergs(fitted):
    tests, adjust = fitted[2], scipy.stats.false_discovery_control
    own, between = tests.query("source == target"), tests.query("source != target")
    assert_allclose(own["q_value"], adjust(own["p_value"]))
    within = between.groupby("graph")["p_value"].transform(adjust)
    assert_allclose(between["q_value"], np.maximum(within, adjust(between["p_value"])))


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario((15, 15), 300, noise="volatility break", options=GIVEN),
        Scenario((15, 15), 300, noise="volatility clusters", options=GIVEN),
        Scenario((15, 15), 300, inputs=2, options=GIVEN),
        Scenario((15, 15), 300, options={"lambda_b": 9, "lambda_omega": 9}),
        Scenario((30,), 100, "empty", memory=0.9, options={"lambda_b": 0.3, "lambda_omega": 0.3}),
    ],
    ids=["break", "clusters", "inputs", "an empty fit", "persistent"],
)
def test_absent_edges_are_rejected_at_the_level(scenario):
    tables = []
    for draw in map(scenario.draw, range(4)):
        tests = edge_tests(scenario.fit(draw.series, draw.inputs), draw.series, inputs=draw.inputs)
        tables.append(tests.assign(true=are_true(tests, draw)))
    tests = pd.concat(tables)
    assert 0.035 < (tests.query("not true")["p_value"] < 0.05).mean() < 0.065
    assert (tests.query("true")["q_value"] <= 0.1).mean() > 0.85


def test_dependences_alone_allow_for_autocorrelation():
    series = scipy.signal.lfilter(
        [1], [1, -0.7], np.random.default_rng(0).normal(size=(600, 40)), 0
    )
    tests = edge_tests(JGSE(graphs="dependence", lambda_omega=0.2).fit(series), series)
    assert set(tests["graph"]) == {"dependence"}
    assert 0.03 < (tests["p_value"] < 0.05).mean() < 0.075


def test_no_pair_crosses_runs_or_gaps(fitted):
    series, fit, whole = fitted
    runs = edge_tests(fit, {"one subject": [series[:122], series[120:]]}).merge(whole, on=KEY)
    assert_allclose(runs.eval("z_x - z_y"), 0, atol=1e-4)
    gap = series.copy()
    gap.iloc[100] = np.nan
    parts = {"one subject": [gap[:100], gap[101:]]}
    pd.testing.assert_frame_equal(edge_tests(fit, gap), edge_tests(fit, parts))


def test_a_file_a_module_and_reordered_columns_give_the_same(fitted, tmp_path):
    series, fit, tests = fitted
    fit.save(tmp_path / "model.pt")
    again = edge_tests(Network.load(tmp_path / "model.pt"), series.iloc[:, ::-1])
    pd.testing.assert_frame_equal(again, tests)
    assert_allclose(
        edge_tests(fit.model_, series.to_numpy())["z"].abs(), abs(tests["z"]), atol=1e-3
    )


def test_forbidden_edges_are_not_listed_or_counted():
    series, penalty = simulate(6, 200).series, np.full((6, 6), 0.1)
    penalty[:2] = np.inf
    tests = edge_tests(JGSE(graphs="transition", lambda_b=penalty).fit(series), series)
    assert len(tests) == 24 and tests["source"].min() == 2
    between = tests.query("source != target")
    assert_allclose(between["q_value"], scipy.stats.false_discovery_control(between["p_value"]))


def test_candidates_of_a_large_network_get_the_tests_of_the_whole(fitted, monkeypatch):
    series, fit, whole = fitted
    monkeypatch.setattr(edges, "MOST_TESTS", 0)
    monkeypatch.setattr(nodewise, "_TILE", 7)
    some = edge_tests(fit, series)
    assert len(some) < 0.6 * len(whole)
    assert len(fit.edges().merge(some, on=KEY)) == len(fit.edges())
    both = whole.query("q_value <= 0.1").merge(some, how="left", on=KEY)
    assert_allclose(both["z_x"], both["z_y"])
    assert_allclose(both["q_value_x"], both["q_value_y"])


def test_a_copied_column_breaks_nothing():
    series = simulate(4, 200).series[:, [0, 1, 2, 3, 3]]
    tests = edge_tests(JointGraphVAR(5), series)
    assert np.isfinite(tests[["estimate", "z", "p_value", "q_value"]]).all(axis=None)


def test_few_rows_get_a_warning_and_too_few_an_error(fitted):
    series, fit, _ = fitted
    with pytest.warns(FitWarning, match="rest on 38 lagged pairs"):
        edge_tests(fit, series[:40])
    with pytest.raises(ValueError, match="at least 9 usable lagged pairs"):
        edge_tests(fit, series[:8])
