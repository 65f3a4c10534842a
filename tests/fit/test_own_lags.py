"""Penalties that tell a node's own lags from others', and the choice of the number of lags."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from posing import whole_of
from sklearn.covariance import graphical_lasso

from paper.forecasts import autoregression, directed_f1, held_out_error, sparse_var
from torchjgse import JGSE, Adjust, FitWarning, Moments, Network, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::torchjgse.DataWarning", "ignore:No edge was found", "ignore:The graph is nearly full"
)
PLAIN = {"adjust": Adjust()}
USED = ("lags", "q", "penalty", "criterion", "lambda_b", "lambda_omega")


def standardized(series):
    return (series - series.mean(0)) / series.std(0)


def recursion(coefficients, noise):
    """Give every column the same autoregression, from lag to coefficient."""
    series = noise.copy()
    for time in range(max(coefficients), len(series)):
        series[time] += sum(value * series[time - lag] for lag, value in coefficients.items())
    return series


def noisy_levels(seed, rows=2000):
    """Slow levels that move alike, seen through noise: each has a long memory and drives none."""
    generator = np.random.default_rng(seed)
    shocks = generator.standard_normal((rows, 4)) + 0.5 * generator.standard_normal((rows, 1))
    return 0.1 * recursion({1: 0.995}, shocks) + generator.standard_normal((rows, 4))


def spreads(seed):
    series = simulate(12, 400, seed=seed).series
    noise = 0.02 * np.random.default_rng(seed).standard_normal((401, 2))
    return np.c_[series, series[:, :2] - series[:, 2:4] + noise]


def test_own_meets_its_optimality_conditions():
    series = standardized(sparse_var(8, 300, 2, seed=0)[0])
    whole = whole_of(Moments.from_series(series, 2), penalty="own")
    fit = whole.fit((0.15, 0.2), None, tol=1e-9, max_iter=1000)
    X, Y, B = np.c_[series[1:-1], series[:-2]], series[2:], fit.B[0].numpy()
    errors = Y - Y.mean(0) - (X - X.mean(0)) @ B
    pull = X.T @ errors / len(X) / whole.pilot.directed.covariance[0].diag().numpy()
    bound = 0.15 * whole.weighted[0][0].numpy()
    assert not np.diag(bound).any() and 8 < np.count_nonzero(B) < 64
    np.testing.assert_allclose(pull[B != 0], (bound * np.sign(B))[B != 0], atol=1e-6)
    assert (np.abs(pull) <= bound + 1e-6).all()


def test_minnesota_is_an_elastic_net_and_then_a_graphical_lasso():
    series = standardized(sparse_var(6, 300, 2, seed=1)[0])
    whole, level = whole_of(Moments.from_series(series, 2), penalty="minnesota"), 0.08
    fit = whole.fit((level, 0.1), None, tol=1e-9, max_iter=1000)
    X, Y, B = np.c_[series[1:-1], series[:-2]], series[2:], fit.B[0].numpy()
    errors, noise = Y - Y.mean(0) - (X - X.mean(0)) @ B, whole.pilot.own.noise[0].numpy()
    lags, others = np.repeat([[1], [2]], 6, 0), ~np.tile(np.eye(6, dtype=bool), (2, 1))
    pull = X.T @ errors / len(X) - 3 * 6 * level**2 * lags * X.var(0)[:, None] * B
    bound, kept = level * lags**0.25 * np.outer(X.std(0), noise**0.5), others & (B != 0)
    assert 0 < kept.sum() < others.sum() and B[~others].all()
    np.testing.assert_allclose(pull[kept], (bound * np.sign(B))[kept], atol=1e-6)
    assert (np.abs(pull) <= bound + 1e-6)[others].all()
    scale = np.outer(noise, noise) ** 0.5
    expected = graphical_lasso(np.cov(errors.T, bias=True) / scale, 0.1, tol=1e-9, enet_tol=1e-11)
    np.testing.assert_allclose(fit.precision[0], expected[1] / scale, atol=1e-5)


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
@pytest.mark.parametrize("penalty", ["own", "minnesota", "own-damped", "minnesota-damped"])
@pytest.mark.slow
def test_what_was_used_gives_the_same_fit_after_loading(penalty, strategy, tmp_path):
    series = simulate([14, 20], 200, seed=3).series
    JGSE(penalty=penalty, lags=2, strategy=strategy, **PLAIN).fit(series).save(
        tmp_path / "model.pt"
    )
    fit = JGSE.load(tmp_path / "model.pt")
    again = JGSE(strategy=strategy, **{name: getattr(fit, f"{name}_") for name in USED}).fit(series)
    assert fit.penalty_ == penalty and fit.jag_.any()
    np.testing.assert_allclose(again.jag_, fit.jag_, atol=1e-9)


@pytest.mark.parametrize("penalty", ["own", "minnesota"])
def test_a_ruled_out_own_lag_stays_out_and_units_do_not_matter(penalty):
    series, lambda_b = sparse_var(5, 300, 1, seed=2)[0], np.full((5, 5), 0.1)
    lambda_b[0, 0] = np.inf
    given = {"penalty": penalty, "lambda_b": lambda_b, "lambda_omega": 0.1, "tol": 1e-8}
    fit, raw = JGSE(**given).fit(series), JGSE(**given, standardize=False).fit(series)
    assert fit.transition_[0, 0] == 0 and np.diag(fit.transition_)[1:].all()
    np.testing.assert_allclose(raw.transition_, fit.transition_, atol=2e-3)


@pytest.mark.parametrize(
    ("penalty", "share"), [("own-damped", 0.2), ("own-eased", 0.7), ("minnesota-damped", 0.7)]
)
def test_a_damped_shape_keeps_a_share_of_each_drive(penalty, share):
    series, given = sparse_var(6, 300, 1, seed=1)[0], {"lambda_b": 0.1, "lambda_omega": 0.1}
    full, damped = (
        JGSE(penalty=name, tol=1e-8, **given).fit(series).transition_[~np.eye(6, dtype=bool)]
        for name in (penalty.split("-")[0], penalty)
    )
    assert full.any()
    np.testing.assert_allclose(damped, share * full, atol=1e-6)


def test_forecasts_look_far_back_where_the_later_lags_help_together():
    faint = 0.06 * recursion({1: 0.995}, np.random.default_rng(0).standard_normal((300, 12)))
    series = faint + np.random.default_rng(1).standard_normal((300, 12))
    options = {"lags": "auto", "penalty": "minnesota", "lambda_b": 1, "lambda_omega": 1}
    assert JGSE(**options).fit(series).lags_ == 30


@pytest.mark.parametrize("seed", range(2))
def test_a_long_memory_is_warned_of_and_more_lags_remove_its_false_drives(seed):
    series = noisy_levels(seed)
    with pytest.warns(FitWarning, match="lags='auto'"):
        short = JGSE(**PLAIN).fit(series)
    long = JGSE(lags="auto", **PLAIN).fit(series)
    drives = [len(fit.network_.standardized.drives()[0]) for fit in (short, long)]
    assert drives[1] <= 1 < drives[0]


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_true_drives_stay_beside_a_long_memory():
    series = noisy_levels(0)
    series[1:, 1] += 0.4 * series[:-1, 0]
    assert JGSE(**PLAIN).fit(series).transition_[1, 0] > 0.2


@pytest.mark.parametrize("seed", range(4))
def test_own_fits_a_column_that_repeats_another_one_row_later(seed):
    level = recursion({1: 0.5}, np.random.default_rng(seed).standard_normal((101, 3)))
    series = np.c_[level[1:], level[:-1, 0]]
    fit = JGSE(penalty="own", lambda_b=0.5, lambda_omega=0.5, lags=3, **PLAIN).fit(series)
    assert fit.converged_ and fit.transition_[3, 0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("noise", [0.02, 1e-4, 0.0])
@pytest.mark.parametrize("lags", [1, 3])
@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
@pytest.mark.filterwarnings("ignore:The fit is unstable")  # In directions that the series lack.
def test_series_that_follow_from_others_do_not_derail_the_fit(noise, lags):
    level = recursion({1: 0.98}, np.random.default_rng(0).standard_normal((400, 3)))
    mixed = level @ np.random.default_rng(1).uniform(0, 1, (3, 12))
    series = standardized(mixed + noise * np.random.default_rng(2).standard_normal((400, 12)))
    fit = JGSE(lags=lags, **PLAIN).fit(series)
    alone = held_out_error(series, lags, *autoregression(series, lags))
    assert held_out_error(series, lags, fit.transition_.T, fit.intercept_) < 1.2 * alone


@pytest.mark.parametrize("draw", [lambda seed: simulate(12, 400, seed=seed).series, noisy_levels])
@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_the_layers_rebuild_the_default(draw):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "default_from_layers.py"))
    series = torch.from_numpy(standardized(draw(1)))
    ours, theirs = Network.from_module(example["default_fit"](series)), JGSE(**PLAIN).fit(series)
    np.testing.assert_allclose(ours.B.toarray(), theirs.transition_.T, atol=1e-3)
    np.testing.assert_allclose(ours.Omega.toarray(), theirs.precision_, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("lags", [1, 2, 3])
def test_the_lags_and_the_drives_of_a_sparse_var_are_found(lags):
    scores = []
    for seed in range(3):
        series, B = sparse_var(15, 400, lags, seed=seed)
        fit = JGSE(lags="auto", **PLAIN).fit(series)
        assert fit.lags_ == lags
        scores.append(directed_f1(fit.transition_.T != 0, B))
    assert np.mean(scores) >= 0.85


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
def test_one_late_drive_is_reached(strategy):
    series = np.random.default_rng(0).standard_normal((500, 8))
    series[26:, 3] += 0.5 * series[:-26, 5]
    fit = JGSE(lags="auto", strategy=strategy, **PLAIN).fit(series)
    assert fit.edges().query("source != target").iloc[:, [0, 1, 3]].to_numpy().tolist() == [
        [5, 3, 26]
    ]


def test_outliers_and_spells_of_volatility_do_not_add_lags():
    generator = np.random.default_rng(0)
    volatility = np.exp(0.25 * recursion({1: 0.95}, generator.standard_normal((600, 1))))
    series = recursion({1: 0.4}, volatility * generator.standard_t(4, (600, 20)))
    assert JGSE(lags="auto", lambda_b=0.1, lambda_omega=0.1).fit(series).lags_ == 1


def test_cv_forecasts_a_long_memory_as_well_as_a_long_autoregression():
    series = standardized(noisy_levels(2, rows=1600))
    fit = JGSE(lags="auto", criterion="cv", **PLAIN).fit(series[:1200])
    ours = held_out_error(series, 1200, fit.transition_.T, fit.intercept_)
    errors = [
        held_out_error(series, 1200, *autoregression(series[:1200], n)) for n in (1, 8, 16, 24)
    ]
    assert ours <= 1.005 * min(errors) and ours < 0.9 * errors[0]


@pytest.mark.parametrize("graphs", ["joint", "transition", "dependence"])
def test_cv_finds_next_to_nothing_in_noise(graphs):
    noise = np.random.default_rng(1).standard_normal((200, 6))
    fit = JGSE(criterion="cv", graphs=graphs, **PLAIN).fit(noise)
    assert np.abs(fit.transition_).max() < 0.1
