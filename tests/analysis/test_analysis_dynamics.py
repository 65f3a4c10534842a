"""Intervals, responses and shares against statsmodels, the truth and a published figure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

from torchjgse import JGSE, FitWarning, analysis, memory, simulate
from torchjgse.exceptions import recording

SHOCKS = ("unit", "orthogonalized", "generalized")


def unpenalised(series, **options):
    return JGSE(lambda_b=0, lambda_omega=0, tol=1e-9, **options).fit(series)


@pytest.fixture(scope="module", params=[1, 3])
def peers(request):
    """Series in mixed units, both fits, and the ratio of the two noise covariances."""
    series = simulate(4, 300, seed=1).series * [1, 10, 0.1, 3] + [0, 5, -2, 100]
    theirs = VAR(series).fit(request.param)
    return series, unpenalised(series, lags=request.param), theirs, theirs.df_resid / theirs.nobs


@pytest.fixture(scope="module")
def split():
    """A tiled fit of shuffled blocks, and the same network seen as a single block."""
    simulation = simulate([5, 4, 1], 300, shuffle=True, seed=2)
    options = {"lambda_b": 0.02, "lambda_omega": 0.02, "lags": 2, "tol": 1e-9, "q": None}
    tiled = JGSE(subnetworks=simulation.blocks, strategy="tiled", sparse_output=True, **options)
    within = np.where(simulation.blocks[:, None] == simulation.blocks, 0.02, np.inf)
    options |= {"lambda_b": np.tile(within, (2, 1)), "lambda_omega": within - 0.02 * np.eye(10)}
    with recording(silent=True):
        tiled.fit(simulation.series)
    return simulation.series, tiled, JGSE(**options).fit(simulation.series)


def test_intervals_of_a_module_equal_statsmodels_up_to_degrees_of_freedom(peers):
    series, fit, theirs, ratio = peers
    mean, lower, upper = theirs.forecast_interval(series[-fit.lags_ :], 6, alpha=0.1)
    ours = analysis.forecast_intervals(fit.model_, series, 6, level=0.9)
    assert_allclose(ours.mean, mean, atol=1e-5)
    assert_allclose(ours.mean - ours.lower, (mean - lower) * ratio**0.5, rtol=1e-5)
    assert_allclose(ours.upper - ours.mean, (upper - mean) * ratio**0.5, rtol=1e-5)
    assert ours.mean.index.tolist() == [1, 2, 3, 4, 5, 6]


def test_responses_equal_statsmodels(peers):
    _, fit, theirs, ratio = peers
    covariance, unit = theirs.sigma_u * ratio, theirs.ma_rep(8)
    expected = {
        "unit": unit,
        "orthogonalized": theirs.orth_ma_rep(8) * ratio**0.5,
        "generalized": unit @ covariance / np.sqrt(covariance.diagonal()),
    }
    for shock, responses in expected.items():
        ours = analysis.impulse_responses(fit, 8, shock=shock).to_numpy().reshape(4, 9, 4)
        assert_allclose(ours, responses.transpose(2, 0, 1), rtol=1e-4, atol=1e-5)


def test_first_source_has_its_cholesky_share(peers):
    _, fit, theirs, _ = peers
    shares = analysis.variance_decomposition(fit, 5, normalize=False)
    assert_allclose(shares.loc[0], theirs.fevd(5).decomp[:, -1, 0], atol=1e-6)
    assert_allclose(analysis.variance_decomposition(fit, 5), shares / shares.sum())


@pytest.mark.parametrize("robust", [None, "rank"])
@pytest.mark.slow
def test_intervals_cover_their_level(robust):
    simulation = simulate(6, 3000, validation=3000, seed=3)
    past, future = simulation.series, simulation.validation
    if robust:
        past, future = np.exp(past / 2), np.exp(future / 2)
    fit = JGSE(robust=robust).fit(past)
    covered = []
    for origin in range(1, len(future) - 5, 15):
        _, lower, upper = analysis.forecast_intervals(fit, future[origin - 1 : origin], 5)
        outcome = future[origin : origin + 5]
        covered.append((lower.to_numpy() <= outcome) & (outcome <= upper.to_numpy()))
        assert not robust or (lower.to_numpy() > 0).all()
    assert_allclose(np.mean(covered, (0, 2)), 0.95, atol=0.02)


def test_connectedness_of_diebold_and_yilmaz(shared):
    series = pd.read_csv(shared / "data/volatility/dy2012.csv", index_col="Date")
    result = analysis.connectedness(unpenalised(series, lags=4), horizon=10)
    assert round(result.total, 2) == 12.59
    assert result.net.idxmax() == "SP500"
    assert_allclose(result.table.sum(), 100)
    assert_allclose(result.from_others, 100 - np.diag(result.table))


def test_blocks_give_the_answers_of_the_whole(split):
    series, tiled, whole = split
    assert (tiled.blocks_.max(), whole.blocks_.max()) == (2, 0)
    for answer in (
        lambda fit: analysis.forecast_intervals(fit, series, 4).upper,
        lambda fit: analysis.connectedness(fit).net,
        analysis.variance_decomposition,
        analysis.partial_correlations,
        *(
            lambda fit, shock=shock: analysis.impulse_responses(fit, shock=shock)
            for shock in SHOCKS
        ),
    ):
        assert_allclose(answer(tiled), answer(whole), atol=1e-4)


def test_chosen_sources_are_rows_of_the_whole_table(split):
    everything = analysis.impulse_responses(split[1], shock="orthogonalized")
    some = analysis.impulse_responses(split[1], shock="orthogonalized", sources=[7, 0, 3])
    pd.testing.assert_frame_equal(some, everything.loc[[7, 0, 3]])


def test_only_tables_too_large_are_refused(split, monkeypatch):
    fit = split[1]
    monkeypatch.setattr(memory, "available_memory", lambda: 500)
    result = analysis.connectedness(fit)
    assert result.total > 0
    assert analysis.impulse_responses(fit, 2, sources=4).shape == (3, 10)
    for table in (
        analysis.impulse_responses,
        analysis.variance_decomposition,
        analysis.partial_correlations,
        lambda _: result.table,
    ):
        with pytest.raises(MemoryError, match="10 nodes"):
            table(fit)


def test_an_unstable_fit_is_flagged():
    series = np.random.default_rng(0).standard_normal((80, 2))
    series[:, 0] += 1.08 ** np.arange(80)
    with recording(silent=True):
        fit = JGSE(lambda_b=0, lambda_omega=0).fit(series)
    for call in (
        lambda fit: analysis.forecast_intervals(fit, series),
        lambda fit: analysis.rolling_evaluation(fit, series, window=78),
        analysis.impulse_responses,
        analysis.variance_decomposition,
        analysis.connectedness,
    ):
        with pytest.warns(FitWarning, match="unstable") as caught:
            call(fit)
        assert [warning.filename for warning in caught] == [__file__]
