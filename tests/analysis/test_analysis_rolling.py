import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

from torchjgse import JGSE, FitWarning, simulate
from torchjgse.analysis import rolling_evaluation


@pytest.fixture
def series():
    return simulate(3, 59, seed=4).series


@pytest.fixture
def estimator():
    return JGSE(lambda_b=0, lambda_omega=0, lags=2, tol=1e-9)


@pytest.mark.parametrize("expanding", [False, True])
def test_errors_are_those_of_fits_to_the_past(estimator, series, expanding):
    frame = pd.DataFrame(series, pd.date_range("2020-01-01", periods=60), list("abc"))
    result = rolling_evaluation(
        estimator, frame, window=0.75, horizon=3, refit_every=5, expanding=expanding
    )
    errors, mean_errors = [], []
    for seen in range(45, 58):
        fitted = seen - (seen - 45) % 5
        past = series[0 if expanding else fitted - 45 : fitted]
        errors.append(series[seen + 2] - VAR(past).fit(2).forecast(series[seen - 2 : seen], 3)[-1])
        mean_errors.append(series[seen + 2] - past.mean(0))
    assert_allclose(result.errors, errors, atol=1e-6)
    assert_allclose(result.mean_errors, mean_errors)
    assert result.mse == pytest.approx(np.square(errors).sum() / 13)
    assert result.mean_mse == pytest.approx(np.square(mean_errors).sum() / 13)
    assert result.errors.index.equals(frame.index[44:57])
    assert result.errors.columns.tolist() == list("abc")
    assert not hasattr(estimator, "model_")


def test_gaps_and_breaks_between_runs_are_skipped(estimator, series):
    series[45, 1] = np.nan
    runs = [series[:54], series[54:]]
    result = rolling_evaluation(estimator, runs, window=40, horizon=2, refit_every=8)
    assert sorted(set(range(39, 58)) - set(result.errors.index)) == [43, 45, 46, 52, 53, 54]
    assert (result.skipped_for_gaps, result.skipped_for_failures) == (6, 0)
    last = estimator.fit([series[16:54], series[54:56]]).forecast(series[54:58], 2)[-1]
    assert_allclose(result.errors.loc[57], series[59] - last)


def test_failed_fits_are_counted_and_skipped(series):
    frame = pd.DataFrame(series, columns=list("abc"))
    frame.loc[:24, "b"] = 0
    estimator = JGSE(lambda_b=0.2, lambda_omega=0.2)
    with pytest.warns(FitWarning, match="1 of 4 windows failed.*'b' are constant"):
        result = rolling_evaluation(estimator, frame, window=20, refit_every=10)
    assert (len(result.errors), result.skipped_for_failures) == (30, 10)
    with pytest.raises(ValueError, match=r"All 2 windows failed.*'b' are constant"):
        rolling_evaluation(estimator, frame[:22], window=20)


def test_nothing_to_score_is_an_error(estimator, series):
    with pytest.raises(ValueError, match="No forecast can be scored"):
        rolling_evaluation(estimator, [series[:59], series[59:]], window=59)
