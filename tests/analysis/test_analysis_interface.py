"""Names, directions and errors, across all the analyses."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from torchjgse import JGSE, analysis, simulate


@pytest.fixture(scope="module")
def series():
    """Three nodes, with one edge: rain drives the river."""
    values = np.random.default_rng(0).standard_normal((600, 3))
    values[1:, 1] += 0.8 * values[:-1, 0]
    return pd.DataFrame(values, columns=["rain", "river", "other"])


@pytest.fixture(scope="module")
def fit(series):
    return JGSE().fit(series)


def test_forecasts_point_from_source_to_target(fit, series):
    wet = pd.DataFrame({"other": [0.0], "river": [0.0], "rain": [5.0]})
    mean, lower, upper = analysis.forecast_intervals(fit, wet, 2)
    pd.testing.assert_frame_equal(mean, fit.forecast(wet, 2))
    assert (lower.loc[1] > 0).to_dict() == {"rain": False, "river": True, "other": False}
    assert (upper - lower).diff().loc[2].idxmax() == "river"
    rolling = analysis.rolling_evaluation(fit, series, window=0.5, refit_every=300)
    gain = (rolling.mean_errors**2 - rolling.errors**2).mean()
    assert gain[gain > 0.1].index.tolist() == ["river"]


@pytest.mark.parametrize("shock", ["unit", "orthogonalized", "generalized"])
def test_responses_point_from_source_to_target(fit, shock):
    responses = analysis.impulse_responses(fit, 3, shock=shock).stack()
    later = responses[responses != 0].drop(0, level="step")
    assert later.index.names == ["source", "step", "target"]
    assert later.to_dict() == {("rain", 1, "river"): pytest.approx(0.8, abs=0.1)}


def test_shares_point_from_source_to_target(fit):
    shares, result = analysis.variance_decomposition(fit), analysis.connectedness(fit)
    assert (shares.index.name, shares.columns.name) == ("source", "target")
    assert shares.loc["rain", "river"] == pytest.approx(0.64 / 1.64, abs=0.06)
    assert shares.loc["river", "rain"] == 0
    pd.testing.assert_frame_equal(result.table, 100 * shares)
    assert (result.to_others.idxmax(), result.from_others.idxmax()) == ("rain", "river")
    assert np.sign(result.net).tolist() == [1, -1, 0]


def test_graph_summaries_point_from_source_to_target(fit, series):
    degrees = analysis.hubs(fit)[["degree", "in_degree", "out_degree"]]
    assert degrees.T.to_dict("list") == {"rain": [1, 0, 1], "river": [1, 1, 0], "other": [0, 0, 0]}
    edges = analysis.edge_stability(fit, series, resamples=10).edges.query("frequency == 1")
    assert edges[["source", "target", "graph", "lag"]].to_numpy().tolist() == [
        ["rain", "river", "transition", 1]
    ]


def test_summaries_agree_with_the_graphs():
    fit = JGSE(lambda_b=0.03, lambda_omega=0.03, lags=2).fit(simulate(12, 200).series)
    table, joint = analysis.hubs(fit, None), fit.to_networkx()
    assert table["degree"].is_monotonic_decreasing
    assert table["degree"].to_dict() == dict(joint.degree)
    assert table["strength"].to_dict() == pytest.approx(dict(joint.degree(weight="weight")))
    directed = fit.to_networkx("transition")
    assert table["in_degree"].to_dict() == {j: len(set(directed.pred[j]) - {j}) for j in directed}
    pd.testing.assert_frame_equal(analysis.hubs(fit), table[:10])
    root = np.sqrt(fit.precision_.diagonal())
    expected = 2 * np.eye(12) - fit.precision_ / np.outer(root, root)
    np.testing.assert_allclose(analysis.partial_correlations(fit), expected)


@pytest.mark.parametrize(
    ("function", "option", "value"),
    [
        ("forecast_intervals", "steps", 0),
        ("forecast_intervals", "level", 95),
        ("forecast_intervals", "level", 1),
        ("hubs", "count", 0),
        ("impulse_responses", "steps", -1),
        ("impulse_responses", "shock", "cholesky"),
        ("impulse_responses", "sources", ["rain", "snow"]),
        ("variance_decomposition", "horizon", 0),
        ("variance_decomposition", "normalize", "yes"),
        ("connectedness", "horizon", 2.5),
        ("rolling_evaluation", "window", 600),
        ("rolling_evaluation", "window", 3),
        ("rolling_evaluation", "window", 1.5),
        ("rolling_evaluation", "window", "half"),
        ("rolling_evaluation", "horizon", 0),
        ("rolling_evaluation", "refit_every", 0),
        ("rolling_evaluation", "expanding", None),
        ("edge_stability", "resamples", 1),
        ("edge_stability", "level", 0),
        ("edge_stability", "block_length", 0),
        ("edge_stability", "block_length", 200),
        ("edge_stability", "retune", "no"),
        ("edge_stability", "random_state", -1),
        ("edge_stability", "progress", "bar"),
    ],
)
def test_a_bad_option_is_named(fit, series, function, option, value):
    needed = {
        "forecast_intervals": {"series": series},
        "rolling_evaluation": {"series": series, "window": 100},
        "edge_stability": {"series": series},
    }
    with pytest.raises(ValueError, match=f"^{option}"):
        getattr(analysis, function)(fit, **needed.get(function, {}) | {option: value})


def test_the_first_argument_must_be_a_fit(series):
    with pytest.raises(NotFittedError):
        analysis.hubs(JGSE())
    with pytest.raises(TypeError, match="fit must be"):
        analysis.connectedness(series)
    with pytest.raises(TypeError, match="estimator must be"):
        analysis.rolling_evaluation(JGSE, series, window=100)
    with pytest.raises(ValueError, match=r"^penalty"):
        analysis.rolling_evaluation(JGSE(penalty="l2"), series, window=100)
