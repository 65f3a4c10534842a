"""Student t weights are for symmetric, continuous noise. Counts and events must not get them."""

import numpy as np
import pytest

from real_series import Burden, draw
from torchjgse import JGSE, Adjust, FitWarning
from torchjgse.adjust.tails import cokurtosis, tied_nodes, weighting_bias

pytestmark = pytest.mark.filterwarnings("ignore:No edge", "ignore:.*have jumps")

INDEPENDENT = {
    "counts": lambda random: random.poisson(0.2, (1000, 6)),
    "events": lambda random: random.random((300, 20)) < 0.03,
    "price ticks": lambda random: random.choice([-1, 0, 1], (600, 5), p=[0.04, 0.92, 0.04]),
    "counts beside measures": lambda random: np.c_[
        random.poisson(0.1, (1000, 5)), random.normal(size=(1000, 2))
    ],
}


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_auto_is_the_plain_fit_on_series_that_sit_on_one_value(kind):
    series = INDEPENDENT[kind](np.random.default_rng(0)).astype(float)
    fit, plain = JGSE(adjust="auto").fit(series), JGSE().fit(series)
    assert fit.adjust_ == Adjust() and any("sit on one value" in said for said in fit.decisions_)
    np.testing.assert_array_equal(fit.jag_, plain.jag_)
    assert not any("adjust='auto'" in said for said in plain.warnings_)


def test_auto_keeps_the_one_lagged_edge_among_rare_events():
    random = np.random.default_rng(0)
    counts = random.poisson(0.05, (1000, 6))
    counts[1:, 1] += random.binomial(counts[:-1, 0], 0.5)
    assert JGSE(adjust="auto").fit(counts.astype(float)).transition_[1, 0] > 0.3


def test_skewed_noise_without_ties_gets_no_weights_and_a_warning():
    random = np.random.default_rng(0)
    series = random.poisson(0.2, (1000, 6)) + random.normal(0, 0.05, (1000, 6))
    with pytest.warns(FitWarning, match="skewed"):
        fit = JGSE(adjust="auto").fit(series)
    assert fit.adjust_ == Adjust() and len(fit.edges()) <= 1


def test_weights_that_were_asked_for_name_their_harm():
    options = {"adjust": Adjust(tails=True), "lambda_b": 0.1, "lambda_omega": 0.1}
    with pytest.warns(FitWarning, match="does harm here.*sit on one value"):
        JGSE(**options).fit(INDEPENDENT["counts"](np.random.default_rng(0)).astype(float))
    with pytest.raises(ValueError, match="mostly sit on one value"):
        JGSE(**options).fit(INDEPENDENT["events"](np.random.default_rng(0)).astype(float))


def test_one_idle_series_among_many_does_not_cost_the_weights():
    series = draw(Burden(degrees=3), 20, 400, 0)[0]
    series[np.random.default_rng(0).random(401) < 0.6, 0] = 0
    assert not len(tied_nodes(series.T))
    series[::7] = 0  # As where days without trade were filled with zeros.
    assert len(tied_nodes(series.T)) == 20


def test_the_statistics_have_their_known_values():
    random = np.random.default_rng(0)
    shared = random.normal(size=(8, 200_000)) / np.sqrt(random.chisquare(10, 200_000) / 10)
    assert cokurtosis(shared) == pytest.approx((10 - 2) / (10 - 4), abs=0.02)
    assert weighting_bias(random.standard_t(3, (6, 5000))) == 0
