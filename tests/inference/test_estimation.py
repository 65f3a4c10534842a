"""Forecast intervals allow for the error of the estimated network."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from calibrate_intervals import SCENARIOS, covered
from torchjgse import JGSE, Network, simulate
from torchjgse.analysis import forecast_intervals


@pytest.mark.parametrize("name", ["no penalty", "default"])
@pytest.mark.slow
def test_short_series_are_covered_within_three_points(name):
    ours, as_known = np.mean([covered(SCENARIOS[name], seed, (0.95,)) for seed in range(10)], 0)
    assert_allclose(ours, 0.95, atol=0.03)
    assert as_known[0] < 0.92


def test_with_no_transitions_it_is_students_prediction_interval():
    series = simulate(3, 20, transition="empty").series
    fit = JGSE(graphs="dependence", lambda_omega=0).fit(series)
    mean, _, upper = forecast_intervals(fit, series, 3)
    exact = scipy.stats.t.ppf(0.975, 19) * series[1:].std(0, ddof=1) * np.sqrt(1 + 1 / 20)
    assert_allclose(upper - mean, np.tile(exact, (3, 1)), rtol=2e-3)


def test_a_saved_fit_other_units_and_fewer_steps_give_the_same(tmp_path):
    series, units = simulate(5, 60).series, np.array([1, 100, 0.01, 3, 7])
    fit = JGSE(lags=2).fit(series)
    upper = forecast_intervals(fit, series, 6).upper
    fit.save(tmp_path / "model.pt")
    for steps in (1, 2, 6):
        again = forecast_intervals(Network.load(tmp_path / "model.pt"), series[-2:], steps)
        pd.testing.assert_frame_equal(again.upper, upper[:steps])
    scaled = forecast_intervals(JGSE(lags=2).fit(series * units), series * units, 6)
    assert_allclose(scaled.upper / units, upper, atol=1e-4)
