"""Each check finds its own fault, and its advice helps."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

from torchjgse import JGSE, Adjust, FitWarning, analysis, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::torchjgse.FitWarning", "ignore::torchjgse.DataWarning"
)

NOISE = np.random.default_rng(0).standard_normal((600, 12))
BAND = scipy.signal.butter(2, [0.01, 0.1], "band", fs=0.5)


def failed(series, **options):
    table = analysis.diagnostics(JGSE(**options).fit(series), series)
    shares = (table["advice"] != "").groupby(table["check"]).mean()
    return set(shares.index[shares >= 0.5])


def between(fit):
    return len(fit.edges().query("source != target"))


def test_series_that_suit_the_model_pass():
    assert failed(simulate(12, 600).series) == set()


def test_more_lags_remove_the_memory():
    series = scipy.signal.lfilter([1], [1, 0, 0, -0.6], NOISE, axis=0)
    assert "memory" in failed(series) and failed(series, lags="auto") == set()
    scores = JGSE(lags="auto").fit(series).lag_scores_
    assert scores.idxmin() == 3


def test_differences_remove_a_unit_root():
    assert "unit root" in failed(NOISE.cumsum(0)) and failed(NOISE) == set()


def test_tails_and_changing_volatility_are_told_apart():
    generator = np.random.default_rng(1)
    assert failed(generator.standard_t(3, (600, 12))) == {"tails"}
    assert "volatility" in failed(NOISE * np.repeat([1, 3, 1, 3], 150)[:, None])


@pytest.mark.parametrize("shape", [(200, 30), (300, 20)])
@pytest.mark.slow
def test_filtered_noise_is_named_and_the_advice_leaves_few_edges(shape):
    series = scipy.signal.filtfilt(*BAND, np.random.default_rng(0).standard_normal(shape), axis=0)
    with pytest.warns(FitWarning, match="filtered.*graphs='dependence'"):
        plain = JGSE().fit(series)
    assert "filtering" in failed(series)
    few = 0.02 * shape[1] * (shape[1] - 1) / 2
    assert len(plain.edges().query("lag == 0")) <= few
    assert between(JGSE(graphs="dependence", adjust=Adjust()).fit(series)) <= few
    assert len(JGSE(fdr=0.05).fit(series).edges().query("lag == 0")) <= 3


def test_residuals_and_row_scores_match_the_normal_density():
    series = pd.DataFrame(simulate(5, 200).series, columns=list("abcde")) * 3 + 10
    fit, values = JGSE().fit(series), series.to_numpy()
    errors = values[1:] - values[:-1] @ fit.transition_.T - fit.intercept_
    np.testing.assert_allclose(fit.residuals(series)[1:], errors, atol=1e-9)
    density = scipy.stats.multivariate_normal(cov=np.linalg.inv(fit.precision_)).logpdf(errors)
    shift = np.asarray(fit.score_samples(series))[1:] - density
    assert np.ptp(shift) < 1e-8
