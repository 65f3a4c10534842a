"""The unknown cells against a Kalman smoother, and inputs against a VAR with ``exog``."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from statsmodels.tsa.api import VAR
from statsmodels.tsa.statespace.mlemodel import MLEModel

from real_series import Burden, draw
from torchjgse import JGSE, Adjust, DataWarning, analysis

GIVEN = {"lambda_b": 0.05, "lambda_omega": 0.05}


def smoother(network, series, ahead=0):
    """Filter and smooth the standardised series: the state is nodes, factors, then levels."""
    own, scaled, p = network.adjustment, network.standardized, network.p
    k, levels = own.factors, 0 if own.level_spread is None else p
    now, past, A = own.loadings[0].T, own.loadings[1].T, scaled.B.toarray().T
    size = p + k + levels
    transition, shocks = np.eye(size), np.eye(size, p + k)
    transition[:p, : p + k] = np.hstack([A, now @ own.factor_B[0].T + past])
    transition[p : p + k, p : p + k], shocks[:p, p:] = own.factor_B[0].T, now
    noise = np.eye(p + k)
    noise[:p, :p] = np.linalg.inv(scaled.Omega.toarray())
    values = np.vstack([network.scaler.standardize(series), np.full((ahead, p), np.nan)])
    model = MLEModel(values, k_states=size, k_posdef=p + k)
    design = np.hstack([np.eye(p, p + k), np.eye(p, levels)])
    model["design"], model["transition"], model["selection"] = design, transition, shocks
    model["state_cov"], model["state_intercept"] = noise, np.pad(scaled.intercept, (0, size - p))
    spreads = np.concatenate([own.spread, own.factor_spread, own.level_spread if levels else []])
    model.initialize_known(np.pad(own.center, (0, size - p)), np.diag(spreads**2))
    result = model.ssm.smooth()
    means = network.scaler.center + network.scaler.scale * (design @ result.smoothed_state).T
    variances = np.einsum("ij,jkt,ik->ti", design, result.smoothed_state_cov, design)
    return means, network.scaler.scale * np.sqrt(np.abs(variances)), result.llf_obs


@pytest.fixture(scope="module", params=["gaps", "factor", "levels"])
def case(request):
    factors, levels = int(request.param == "factor"), request.param == "levels"
    burden = Burden(missing=0.15, missing_rows=0.05, factors=factors, subjects=1 + 4 * levels)
    series = draw(burden, 6, 300, seed=1)[0]
    fit = JGSE(adjust=Adjust(factors=factors, levels=levels), **GIVEN).fit(series)
    short = (series[0] if levels else series)[:40].copy()
    short[[0, -1], :3], short[[0, -1], 3] = 0.5, np.nan
    return fit.network_, short, series


def test_filled_cells_and_their_deviations(case):
    network, short, _ = case
    means, deviations, _ = smoother(network, short)
    filled = network.fill(short)
    np.testing.assert_allclose(filled.values, means, atol=1e-6)
    np.testing.assert_allclose(filled.deviations, deviations, atol=1e-6)
    assert (filled.deviations > 0.1).sum() == np.isnan(short).sum() > 30


def test_sampled_deviations_are_close():
    series = draw(Burden(missing=0.25, factors=1), 8, 300, seed=2)[0]
    network = JGSE(adjust=Adjust(factors=1), **GIVEN).fit(series).network_
    missing = np.isnan(series)
    ratios = network.fill(series).deviations[missing] / smoother(network, series)[1][missing]
    assert abs(ratios.mean() - 1) < 0.01 and ratios.std() < 0.04


def test_a_forecast_from_a_ragged_row_and_its_interval(case):
    network, short, _ = case
    means, deviations, _ = smoother(network, short, ahead=3)
    with pytest.warns(DataWarning, match="'3'.* missing in the last 1 row"):
        forecast = network.forecast(short, 3)
        intervals = analysis.forecast_intervals(replace(network, provenance=None), short, 3)
    np.testing.assert_allclose(forecast, means[-3:], atol=1e-6)
    np.testing.assert_allclose(intervals.upper - forecast, 1.959964 * deviations[-3:], atol=1e-5)


def test_the_score_is_the_likelihood_of_the_observed_cells(case):
    network, short, _ = case
    short = short[~np.isnan(short).all(1)]
    seen = np.isfinite(short[1:])
    total = smoother(network, short)[2][1:].sum() + seen.sum() * np.log(2 * np.pi) / 2
    total -= (seen * np.log(network.scaler.scale)).sum()
    assert network.score(short) == pytest.approx(total * network.p / seen.sum(), abs=1e-6)


def test_the_estimated_likelihood_of_many_unknowns_is_close():
    series = draw(Burden(missing=0.2, factors=1), 10, 400, seed=3)[0]
    network = JGSE(adjust=Adjust(factors=1), **GIVEN).fit(series).network_
    seen = np.isfinite(series[1:])
    total = smoother(network, series)[2][1:].sum() + seen.sum() * np.log(2 * np.pi) / 2
    total -= (seen * np.log(network.scaler.scale)).sum()
    assert network.score(series) == pytest.approx(total * 10 / seen.sum(), abs=0.02)


def test_the_score_under_heavy_tails_is_that_of_the_t_distribution():
    series = draw(Burden(degrees=4), 5, 2000, seed=0)[0]
    network = JGSE(adjust=Adjust(tails=True), lambda_b=0, lambda_omega=0).fit(series).network_
    assert network.degrees_of_freedom == pytest.approx(4, abs=0.8)
    noise = series[1:] - series[:-1] @ network.B - network.intercept
    law = scipy.stats.multivariate_t(
        shape=np.linalg.inv(network.Omega.toarray()), df=network.degrees_of_freedom
    )
    expected = law.logpdf(noise).mean() + 5 * np.log(2 * np.pi) / 2
    assert network.score(series) == pytest.approx(expected, abs=1e-8)
    assert np.diag(law.shape) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("lags", "trend"), [(1, False), (2, True)])
def test_inputs_without_a_penalty_are_least_squares(lags, trend):
    generator, steps = np.random.default_rng(0), 4
    inputs = pd.DataFrame(generator.normal(3, [1, 50], (201 + steps, 2)), columns=["sun", "rain"])
    series = draw(Burden(trend=trend), 4, 200, seed=0)[0] * [1, 10, 100, 0.1]
    series = pd.DataFrame(series + inputs[:201].to_numpy() @ generator.normal(size=(2, 4)) / 20)
    exog = pd.concat([inputs.shift(lag) for lag in range(lags + 1)], axis=1).fillna(0).to_numpy()
    theirs = VAR(series.to_numpy(), exog[:201]).fit(lags, trend="ct" if trend else "c")
    options = {"lambda_b": 0, "lambda_omega": 0, "adjust": Adjust(trend=trend), "lags": lags}
    fit = JGSE(**options).fit(series, inputs=inputs[:201])
    np.testing.assert_allclose(fit.transition_, np.hstack(theirs.coefs), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(fit.precision_, np.linalg.inv(theirs.sigma_u_mle), rtol=1e-6)
    effects = fit.input_effects_.swaplevel().loc[[(g, n) for g in range(lags + 1) for n in inputs]]
    np.testing.assert_allclose(effects, theirs.params[1 + trend :][: len(effects)], rtol=1e-6)
    expected = theirs.forecast(series.to_numpy()[-lags:], steps, exog_future=exog[201:])
    forecast = fit.forecast(series, steps, inputs=inputs[["rain", "sun"]])
    np.testing.assert_allclose(forecast, expected, rtol=1e-6)
    constant = 2 * np.log(2 * np.pi)
    score = fit.score(series, inputs=inputs[:201])
    assert score == pytest.approx(theirs.llf / theirs.nobs + constant)
