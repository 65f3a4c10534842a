"""The graphs of series with gaps, seasons, trends, levels, factors and heavy tails."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

from real_series import Burden, draw
from torchjgse import JGSE, Adjust, FitWarning, analysis, metrics, simulate

SIZES = [12, 14]
QUICK = {"penalty": "adaptive", "resolution": 1}
CASES = {
    "season of period 7": (Burden(season=(7,)), Adjust(season=7)),
    "trend": (Burden(trend=True), Adjust(trend=True)),
    "level for each subject": (Burden(subjects=10), Adjust(levels=True)),
    "common factor": (Burden(factors=2), Adjust(factors=2)),
    "heavy tails": (Burden(degrees=3), Adjust(tails=True)),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*have jumps")


def f1(fit, truth):
    return metrics.edge_recovery(fit.jag_, truth.jag).f1


@pytest.mark.parametrize(("seed", "name"), list(enumerate(CASES)))
@pytest.mark.slow
def test_auto_finds_what_the_plain_fit_warns_of(seed, name):
    burden, expected = CASES[name]
    series, truth = draw(burden, SIZES, 400, seed + 10)
    with pytest.warns(FitWarning, match=f"{name}.*adjust='auto'"):
        plain = JGSE(**QUICK).fit(series)
    fit = JGSE(adjust="auto", **QUICK).fit(series)
    assert fit.adjust_ == expected and any(name in sentence for sentence in fit.decisions_)
    assert f1(fit, truth) > max(0.85, f1(plain, truth) + 0.05)


@pytest.mark.parametrize(("strategy", "blocks"), [("dense", 2), ("tiled", 11)])
@pytest.mark.slow
def test_all_at_once(strategy, blocks):
    burden = Burden(missing=0.1, factors=2, season=(7,), trend=True, subjects=10, degrees=3)
    series, truth = draw(burden, [20] * blocks, 600, 20)
    wish = Adjust(season=7, trend=True, levels=True, factors=2, tails=True)
    fit = JGSE(adjust="auto" if blocks == 2 else wish, strategy=strategy, **QUICK).fit(series)
    assert fit.adjust_ == wish and f1(fit, truth) > 0.85


@pytest.mark.parametrize("shape", ["random", "hub", "chain"])
def test_clean_series_are_left_as_they_are(shape):
    series = simulate(SIZES, 300, transition=shape, dependence=shape, seed=21).series
    fit, plain = JGSE(adjust="auto", **QUICK).fit(series), JGSE(**QUICK).fit(series)
    assert fit.adjust_ == Adjust() and plain.adjust_ is None and not plain.warnings_
    np.testing.assert_array_equal(fit.jag_, plain.jag_)


@pytest.mark.filterwarnings("ignore:No edge")
def test_persistent_nodes_are_no_trend_and_no_level():
    runs = np.random.default_rng(0).standard_normal((4, 400, 8))
    for time in range(1, 400):
        runs[:, time] += 0.93 * runs[:, time - 1]
    assert JGSE(adjust="auto", **QUICK).fit(list(runs[:, 100:])).adjust_ == Adjust()


@pytest.mark.parametrize(
    "burden", [Burden(missing=0.25), Burden(late=0.5), Burden(missing_rows=0.3)]
)
def test_partly_observed_rows_are_used(burden):
    series, truth = draw(burden, SIZES, 400, 22)
    fit = JGSE(**QUICK).fit(series)
    complete = np.isfinite(series[1:] + series[:-1]).all(1).sum()
    assert fit.n_pairs_ == complete < fit.network_.provenance.worth + 20
    assert f1(fit, truth) > 0.85 and "missing at random" in fit.decisions_[0]


def test_without_a_penalty_gaps_leave_no_bias():
    series = simulate(3, 4000, transition="chain", dependence="chain", seed=1).series
    expected, holed = VAR(series).fit(1), series.copy()
    # Whether a cell is missing depends on another node's value, which biases complete pairs' means.
    holed[series[:, 0] > 0.3, 1] = np.nan
    fit = JGSE(lambda_b=0, lambda_omega=0).fit(holed)
    np.testing.assert_allclose(fit.transition_, expected.coefs[0], atol=0.04)
    np.testing.assert_allclose(fit.intercept_, expected.intercept, atol=0.04)
    np.testing.assert_allclose(np.linalg.inv(fit.precision_), expected.sigma_u_mle, atol=0.06)


def test_levels_of_short_runs_do_not_bias_the_own_lags():
    generator = np.random.default_rng(0)
    runs = generator.standard_normal((300, 30, 3))
    for time in range(1, 30):
        runs[:, time] += 0.5 * runs[:, time - 1]
    runs = runs[:, -6:] + 2 * generator.standard_normal((300, 1, 3))
    options = {"lambda_b": 0, "lambda_omega": 0}
    centred = JGSE(**options).fit(list(runs - runs.mean(1, keepdims=True)))
    fit = JGSE(adjust=Adjust(levels=True), **options).fit(list(runs))
    assert centred.transition_.diagonal().max() < 0.3
    np.testing.assert_allclose(fit.transition_.diagonal(), 0.5, atol=0.07)


def test_series_never_seen_together_get_no_dependence():
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.normal(size=(400, 1)) + 0.5 * generator.normal(size=(400, 3)))
    frame.columns = ["old", "new", "both"]
    frame.loc[200:, "old"] = frame.loc[:199, "new"] = np.nan
    for strategy in ("dense", "tiled"):
        with pytest.warns(FitWarning, match="'new', 'old' were never seen together"):
            fit = JGSE(lambda_b=0.2, lambda_omega=1e-3, strategy=strategy).fit(frame)
        assert fit.precision_[0, 1] == 0 and (fit.precision_[2] != 0).all()


def test_a_few_jumps_are_weighted_down():
    truth = simulate(SIZES, 400, seed=25)
    series = truth.series.copy()
    series[[100, 250]] += 25 * np.random.default_rng(0).normal(size=(2, 26)) * (np.arange(26) < 6)
    fit = JGSE(adjust="auto", **QUICK).fit(series)
    assert fit.adjust_ == Adjust(tails=True) and f1(fit, truth) > 0.8


def test_a_season_does_not_pass_for_more_lags():
    series = draw(Burden(season=(5,), missing=0.05), 8, 400, 23)[0]
    fit = JGSE(lags="auto", adjust="auto", **QUICK).fit(series)
    assert (fit.lags_, fit.adjust_) == (1, Adjust(season=5))


def test_factors_are_recovered_and_enter_intervals_and_connectedness():
    generator = np.random.default_rng(0)
    factor, loadings = generator.standard_normal(1500), np.linspace(0.5, 2, 12)
    for time in range(1, 1500):
        factor[time] += 0.7 * factor[time - 1]
    series = np.outer(factor, loadings) + generator.standard_normal((1500, 12))
    with pytest.warns(FitWarning, match="No edge"):
        fit = JGSE(adjust=Adjust(factors=1), **QUICK).fit(series)
    assert np.corrcoef(fit.factor_paths_["factor 1"], factor)[0, 1] > 0.97
    np.testing.assert_allclose(fit.loadings_["factor 1"], loadings, atol=0.15)
    intervals = analysis.forecast_intervals(fit, series, 30)
    reach = (intervals.upper - intervals.mean).iloc[-1]
    np.testing.assert_allclose(reach, 1.96 * series.std(0), rtol=0.06)
    # A shock to one node is partly a shock to the factor, which lingers in all the others.
    responses = analysis.impulse_responses(fit, 1, shock="generalized", sources=11).to_numpy()
    expected = np.outer([1, 0.7], loadings * 2 / np.sqrt(5))
    np.testing.assert_allclose(responses[:, :11], expected[:, :11], atol=0.15)
    assert analysis.connectedness(fit).total > 70


def test_edges_are_stable_once_adjusted_for():
    series, truth = draw(Burden(season=(7,), missing=0.05), 8, 500, 24)
    fit = JGSE(adjust=Adjust(season=7), **QUICK).fit(series)
    edges = analysis.edge_stability(fit, series, resamples=10).edges.query("frequency > 0.8")
    drives = edges.query("lag == 1")
    assert (truth.B.toarray()[drives["source"], drives["target"]] != 0).all()
    assert len(drives) > 0.6 * truth.B.nnz


def test_heavy_tails_are_not_taken_for_a_factor():
    series = draw(Burden(degrees=3), SIZES, 400, 16)[0]
    assert JGSE(adjust="auto").fit(series).adjust_ == Adjust(tails=True)
