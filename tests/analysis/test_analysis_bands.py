"""Bootstrap bands, and connectedness by frequency."""

import numpy as np
import pytest

from calibrate_answers import band_coverage
from torchjgse import JGSE, analysis, plots, read_series, simulate

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")

SERIES = simulate(6, 400, seed=2).series


@pytest.mark.slow
def test_bands_cover_the_true_responses():
    assert 0.83 <= band_coverage(range(6), resamples=100) <= 0.96


def test_responses_are_plotted_with_their_bands():
    fit = JGSE().fit(SERIES)
    bands = analysis.bootstrap(
        fit, SERIES, lambda n: analysis.impulse_responses(n, 4), resamples=30
    )
    assert bands.lower.index.equals(bands.estimate.index)
    assert (bands.lower <= bands.upper).all(axis=None)
    ax = plots.plot_responses(bands, 0, 1)
    assert len(ax.collections) == 1


def test_the_frequency_bands_add_up_and_a_slow_drive_is_slow():
    noise = np.random.default_rng(0).standard_normal((3000, 2))
    for t in range(1, 3000):
        noise[t] += [0.9 * noise[t - 1, 0], 0.5 * noise[t - 1, 0]]
    fit = JGSE().fit(noise)
    fast, slow = analysis.spectral_connectedness(fit, [10], horizon=100).values()
    assert fast.total + slow.total == pytest.approx(analysis.connectedness(fit, 100).total)
    # The source's share of the target's variance below that frequency, from the AR(1) spectrum.
    share = 2 / np.pi * np.arctan(19 * np.tan(np.pi / 10))
    assert slow.from_others[1] / (fast.from_others + slow.from_others)[1] == pytest.approx(
        share, abs=0.03
    )


def test_the_default_is_near_the_published_connectedness(shared):
    series = read_series(shared / "data" / "volatility" / "dy2012.csv")
    total = analysis.connectedness(JGSE(lags=4).fit(series), 10).total
    assert total == pytest.approx(12.59, abs=2.5)
