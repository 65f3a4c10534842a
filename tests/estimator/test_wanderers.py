"""Drives from nodes that wander like random walks, and drives that are overrated."""

import numpy as np
import pytest

from paper.forecasts import autoregression, held_out_error
from torchjgse import JGSE, Adjust, FitWarning, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::torchjgse.DataWarning", "ignore:No edge was found", "ignore:The fit is unstable"
)
PLAIN = {"adjust": Adjust()}
LEFT_OUT = "wander like random walks"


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


@pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")
def test_independent_walks_drive_nothing_and_forecast_as_their_own_pasts_do():
    tempting = 0
    for seed in range(4):
        series = walks(seed, rows=260)
        series = (series - series[:200].mean(0)) / series[:200].std(0)
        fit, alone = JGSE().fit(series[:200]), autoregression(series[:200], 1)
        error = held_out_error(series, 200, fit.transition_.T, fit.intercept_)
        assert not drives(fit).any() and error <= 1.02 * held_out_error(series, 200, *alone)
        tempting += np.count_nonzero(drives(JGSE(penalty="own").fit(series[:200])))
    assert tempting > 4


@pytest.mark.parametrize("seed", range(3))
def test_series_that_follow_a_walk_keep_its_drives(seed):
    B = np.diag([1.0] * 4 + [0.7] * 4) + 0.3 * np.eye(8, k=4)
    fit = JGSE(**PLAIN).fit(run(B, np.random.default_rng(seed).standard_normal((300, 8))))
    assert np.diag(drives(fit), 4).min() > 0.15


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
def test_the_other_nodes_keep_their_drives_and_the_advice_restores_the_rest(strategy):
    series, B = mixed(1)
    options = {"strategy": strategy, **PLAIN}
    with pytest.warns(FitWarning, match=f"{LEFT_OUT}.*penalty='adaptive'"):
        fit = JGSE(**options).fit(series)
    assert fit.penalty_ == "adaptive-steady" and not drives(fit)[16:].any()
    assert (fit.transition_.T[:16, :16][B != 0] != 0).mean() > 0.95
    assert drives(JGSE(penalty="adaptive", **options).fit(series))[16:].any()


@pytest.mark.filterwarnings("ignore:The edge tests may")
def test_a_false_discovery_rate_does_not_bring_them_back():
    with pytest.warns(FitWarning, match=LEFT_OUT):
        fit = JGSE(fdr=0.1, **PLAIN).fit(mixed(1)[0])
    assert not drives(fit)[16:].any() and np.diag(fit.transition_)[16:].all()


def test_they_stay_out_after_loading_refitting_and_updating(tmp_path):
    series = mixed(1)[0]
    with pytest.warns(FitWarning, match=LEFT_OUT):
        JGSE(**PLAIN).fit(series[:290]).save(tmp_path / "model.pt")
    fit = JGSE.load(tmp_path / "model.pt")
    used = {name: getattr(fit, f"{name}_") for name in ("q", "penalty", "lambda_b", "lambda_omega")}
    again = JGSE(**used, subnetworks=fit.blocks_).fit(series[:290])
    np.testing.assert_allclose(again.transition_, fit.transition_, atol=1e-3)
    assert not drives(fit.partial_fit(series[290:]))[16:].any()


@pytest.mark.parametrize(("fickle", "penalty"), [(0.0, "own"), (0.1, "own-eased")])
def test_drives_are_eased_only_if_they_change_over_time(fickle, penalty):
    generator, pattern = np.random.default_rng(0), np.triu(np.ones((8, 8)), 1)
    periods = [
        0.5 * np.eye(8) + 0.15 * np.eye(8, k=1) + pattern * generator.normal(0, fickle, (8, 8))
        for _ in range(4)
    ]
    series = np.vstack([run(B, generator.standard_normal((400, 8))) for B in periods])
    spread = series[:, 0] - series[:, 1] + 0.02 * generator.standard_normal(len(series))
    assert JGSE(**PLAIN).fit(np.c_[series, spread]).penalty_ == penalty


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
def test_cv_forecasts_trending_levels_as_their_true_autoregressions_do(strategy):
    shares = []
    for seed in range(4):
        series = walks(seed, rows=260)
        series = (series - series[:160].mean(0)) / series[:160].std(0)
        options = {"lags": 2, "criterion": "cv", "strategy": strategy, **PLAIN}
        with pytest.warns(FitWarning, match="wander with a trend.*penalty='minnesota'"):
            fit = JGSE(**options).fit(series[:160])
        error = held_out_error(series, 160, fit.transition_.T, fit.intercept_)
        shares.append(error / held_out_error(series, 160, *autoregression(series[:160], 2)))
        assert np.count_nonzero(fit.transition_) == 2 * 8
    assert np.mean(shares) <= 1.02


@pytest.mark.parametrize("seed", range(3))
def test_cv_keeps_the_drives_of_a_walk_that_has_no_trend(seed):
    B = np.diag([1.0] * 4 + [0.7] * 4) + 0.3 * np.eye(8, k=4)
    series = run(B, np.random.default_rng(seed).standard_normal((400, 8)))
    assert np.diag(drives(JGSE(criterion="cv", **PLAIN).fit(series)), 4).min() > 0.05


def test_minnesota_keeps_the_second_lag_of_smooth_levels():
    steps = run(0.7 * np.eye(4), np.random.default_rng(0).standard_normal((300, 4)))
    series = (steps + 2).cumsum(0)
    fit = JGSE(lags=2, penalty="minnesota-steady", lambda_b=0.1, lambda_omega=0.1).fit(series)
    np.testing.assert_allclose(fit.transition_.T, autoregression(series, 2)[0], atol=0.05)
