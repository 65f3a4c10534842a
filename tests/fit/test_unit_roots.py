"""Drives from nodes that have a unit root."""

import numpy as np
import pytest

from paper.forecasts import autoregression, held_out_error
from torchjgse import JGSE, Adjust, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::torchjgse.DataWarning", "ignore:No edge was found", "ignore:The fit is unstable"
)
PLAIN = {"adjust": Adjust()}


def run(B, noise):
    series = noise.copy()
    for time in range(1, len(series)):
        series[time] += series[time - 1] @ B
    return series


def walks(seed, p=8, rows=200):
    """Independent levels whose steps have a mean and a memory, as an economy's have."""
    generator = np.random.default_rng(seed)
    steps = run(0.5 * np.eye(p), generator.standard_normal((rows, p)))
    return (steps + generator.normal(0, 0.3, p)).cumsum(0)


def mixed(seed):
    """A simulated network, beside eight walks that have nothing to do with it."""
    truth = simulate(16, 299, seed=seed)
    return np.c_[truth.series, walks(seed, 8, 300)], truth.B.toarray()


def drives(fit):
    return fit.transition_.T * ~np.eye(len(fit.transition_), dtype=bool)


@pytest.mark.parametrize("seed", range(3))
def test_series_that_follow_a_walk_keep_its_drives(seed):
    B = np.diag([1.0] * 4 + [0.7] * 4) + 0.3 * np.eye(8, k=4)
    fit = JGSE(**PLAIN).fit(run(B, np.random.default_rng(seed).standard_normal((300, 8))))
    assert np.diag(drives(fit), 4).min() > 0.15


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
@pytest.mark.parametrize("penalty", ["adaptive", "learned"])
def test_steady_bars_the_walks_and_keeps_the_other_drives(strategy, penalty):
    series, B = mixed(1)
    fit = JGSE(penalty=f"{penalty}-steady", strategy=strategy, **PLAIN).fit(series)
    assert not drives(fit)[16:].any()
    assert (fit.transition_.T[:16, :16][B != 0] != 0).mean() > 0.95
    assert drives(JGSE(penalty="adaptive", strategy=strategy, **PLAIN).fit(series))[16:].any()


@pytest.mark.filterwarnings("ignore:The edge tests may")
def test_a_false_discovery_rate_does_not_bring_them_back():
    fit = JGSE(penalty="adaptive-steady", fdr=0.1, **PLAIN).fit(mixed(1)[0])
    assert not drives(fit)[16:].any() and np.diag(fit.transition_)[16:].all()


def test_they_stay_out_after_loading_refitting_and_updating(tmp_path):
    series = mixed(1)[0]
    JGSE(penalty="adaptive-steady", **PLAIN).fit(series[:290]).save(tmp_path / "model.pt")
    fit = JGSE.load(tmp_path / "model.pt")
    used = {name: getattr(fit, f"{name}_") for name in ("q", "penalty", "lambda_b", "lambda_omega")}
    again = JGSE(**used, subnetworks=fit.blocks_).fit(series[:290])
    np.testing.assert_allclose(again.transition_, fit.transition_, atol=1e-3)
    assert not drives(fit.partial_fit(series[290:]))[16:].any()


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
@pytest.mark.slow
def test_cv_forecasts_trending_levels_as_their_true_autoregressions_do(strategy):
    shares = []
    for seed in range(4):
        series = walks(seed, rows=260)
        series = (series - series[:160].mean(0)) / series[:160].std(0)
        options = {"lags": 2, "criterion": "cv", "strategy": strategy, **PLAIN}
        fit = JGSE(**options).fit(series[:160])
        error = held_out_error(series, 160, fit.transition_.T, fit.intercept_)
        shares.append(error / held_out_error(series, 160, *autoregression(series[:160], 2)))
    assert np.mean(shares) <= 1.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_cv_keeps_the_drives_of_a_walk_that_has_no_trend(seed):
    B = np.diag([1.0] * 4 + [0.7] * 4) + 0.3 * np.eye(8, k=4)
    series = run(B, np.random.default_rng(seed).standard_normal((400, 8)))
    assert np.diag(drives(JGSE(criterion="cv", **PLAIN).fit(series)), 4).min() > 0.05


def test_minnesota_keeps_the_second_lag_of_smooth_levels():
    steps = run(0.7 * np.eye(4), np.random.default_rng(0).standard_normal((300, 4)))
    series = (steps + 2).cumsum(0)
    fit = JGSE(lags=2, penalty="minnesota-steady", lambda_b=0.1, lambda_omega=0.1).fit(series)
    np.testing.assert_allclose(fit.transition_.T, autoregression(series, 2)[0], atol=0.05)
