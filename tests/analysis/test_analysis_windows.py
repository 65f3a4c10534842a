"""Rolling networks against a fit of each window, and against statsmodels."""

import numpy as np
import pandas as pd
import pytest

from torchjgse import JGSE, Adjust, analysis, metrics, read_series
from torchjgse.data.simulation import simulate
from torchjgse.exceptions import FitWarning

GIVEN = {"lambda_b": 0.1, "lambda_omega": 0.1, "tol": 1e-9}


def series(rows=200, seed=0):
    return np.asarray(simulate([5], rows - 1, seed=seed).series) * [1, 2, 3, 4, 5] + 100


def assert_same(one, other):
    assert one.B.nnz > 0
    assert one.provenance.n_pairs == other.provenance.n_pairs
    np.testing.assert_allclose(one.B.toarray(), other.B.toarray(), atol=1e-6)
    np.testing.assert_allclose(one.Omega.toarray(), other.Omega.toarray(), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(one.intercept, other.intercept, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"lags": 3}, {"robust": "rank"}, {"adjust": Adjust(season=4)}, {"strategy": "tiled"}],
    ids=str,
)
def test_each_window_equals_a_fit_of_its_rows(options):
    values, estimator = series(), JGSE(**GIVEN | options)
    windows = analysis.rolling_networks(estimator, values, window=140, step=15)
    assert list(windows) == [139, 154, 169, 184, 199]
    for last, network in windows.items():
        assert_same(network, estimator.fit(values[last - 139 : last + 1]).network_)


def test_gaps_and_inputs_are_treated_as_in_a_fit():
    values, estimator = series(), JGSE(**GIVEN)
    values[[150, 153, 158, 170, 175], 2] = np.nan
    for inputs in (None, values[:, 0]):
        windows = analysis.rolling_networks(
            estimator, values[:, 1:], window=120, step=20, inputs=inputs
        )
        for last, network in windows.items():
            rows = slice(last - 119, last + 1)
            own = None if inputs is None else inputs[rows]
            assert_same(network, estimator.fit(values[rows, 1:], inputs=own).network_)


def test_no_pair_crosses_from_run_to_run():
    values, estimator, cuts = series(), JGSE(**GIVEN, lags=2), np.array([30, 31, 130])
    windows = analysis.rolling_networks(estimator, np.split(values, cuts), window=100, step=10)
    for last, network in windows.items():
        inside = cuts[(cuts > last - 99) & (cuts <= last)] - (last - 99)
        assert_same(network, estimator.fit(np.split(values[last - 99 : last + 1], inside)).network_)


@pytest.mark.filterwarnings("ignore::torchjgse.exceptions.FitWarning")
def test_an_outlier_that_has_left_leaves_no_trace():
    values = series()
    values[25, 1] = 1e9
    windows = analysis.rolling_networks(JGSE(**GIVEN), values, window=100, step=10)
    assert_same(windows[129], JGSE(**GIVEN).fit(values[30:130]).network_)


def test_no_window_sees_later_rows():
    frame = pd.DataFrame(series(), pd.date_range("2020-01-01", periods=200))
    whole, cut = (
        analysis.rolling_networks(JGSE(), rows, window=120, step=20)
        for rows in (frame, frame[:165])
    )
    assert list(cut) == list(frame.index[[119, 139, 159]])
    for time, network in cut.items():
        assert (network.B != whole[time].B).nnz == (network.Omega != whole[time].Omega).nnz == 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_tuned_windows_follow_a_change_of_network(seed):
    first, second = (simulate([16, 16], 599, seed=10 * seed + own) for own in (1, 2))
    values = np.concatenate([first.series, second.series])
    windows = analysis.rolling_networks(JGSE(), values, window=400, step=100)
    for last, truth in ((599, first), (1099, second), (1199, second)):
        assert metrics.edge_recovery(windows[last].jag, truth.jag).f1 > 0.85


def test_noise_gets_few_edges_after_a_first_window_with_none():
    noise = np.random.default_rng(1).standard_normal((1000, 3))
    with pytest.warns(FitWarning, match="ends at 99: No edge"):
        windows = analysis.rolling_networks(JGSE(), noise, window=100, step=100)
    assert sum(len(network.edges()) for network in windows.values()) <= 4


def test_failed_windows_are_left_out_with_one_warning():
    values = series(300)
    values[100:220, 3] = 100
    with pytest.warns(FitWarning, match=r"In 2 of 11 windows.* 199: .*'3' are constant") as said:
        windows = analysis.rolling_networks(JGSE(**GIVEN), values, window=100, step=20)
    assert len(said) == 1
    assert set(range(99, 300, 20)) - set(windows) == {199, 219}
    assert_same(windows[279], JGSE(**GIVEN).fit(values[180:280]).network_)


def test_bad_requests_are_explained():
    with pytest.raises(ValueError, match="most the 200"):
        analysis.rolling_networks(JGSE(), series(), window=201)
    with pytest.raises(ValueError, match=r"All 2 windows failed.*constant"):
        analysis.rolling_networks(JGSE(), np.ones((51, 3)), window=50)
    index = pd.MultiIndex.from_product([["ann", "bo"], range(100)], names=["subject", "time"])
    with pytest.raises(ValueError, match="several subjects"):
        analysis.rolling_networks(JGSE(), pd.DataFrame(series(), index), window=50)


def test_unpenalised_connectedness_equals_statsmodels_in_each_window(shared):
    VAR = pytest.importorskip("statsmodels.tsa.api").VAR
    frame = read_series(shared / "data/volatility/dy2012.csv")
    estimator = JGSE(lags=4, lambda_b=0, lambda_omega=0)
    windows = analysis.rolling_networks(estimator, frame, window=200, step=60)
    measured = analysis.rolling_connectedness(windows)
    assert len(windows) == (len(frame) - 200) // 60 + 1
    for time in windows:
        fit = VAR(frame[:time].to_numpy()[-200:]).fit(4)
        noise = fit.sigma_u_mle
        shares = np.square(fit.ma_rep(9) @ noise).sum(0) / noise.diagonal()
        shares = 100 * shares / shares.sum(1, keepdims=True) * (1 - np.eye(4))
        np.testing.assert_allclose(windows[time].B.toarray(), fit.params[1:], atol=1e-6)
        np.testing.assert_allclose(measured.to_others.loc[time], shares.sum(0), atol=1e-4)
        np.testing.assert_allclose(measured.from_others.loc[time], shares.sum(1), atol=1e-4)
        assert measured.total[time] == pytest.approx(shares.sum() / 4, abs=1e-4)
