"""What no kind of fit may depend on: units, the order of columns and runs, saving, and tiles."""

import pickle

import numpy as np
import pytest

from torchjgse import JGSE, Adjust, metrics, simulate

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")

SERIES = simulate([6, 6], 399, seed=4).series
KINDS = {
    "learned": {},
    "tiled": {"strategy": "tiled", "max_block_size": 4},
    "average": {"criterion": "cv"},
    "tuned": {"penalty": "adaptive"},
    "given": {"lambda_b": 0.15, "lambda_omega": 0.1},
    "tested": {"fdr": 0.05},
    "lags": {"lags": "auto", "max_lags": 3},
    "adjusted": {"adjust": Adjust(trend=True, levels=True)},
}


@pytest.fixture(scope="module", params=KINDS)
def fit(request):
    return JGSE(**KINDS[request.param]).fit([SERIES[:150], SERIES[150:]])


def refit(fit, series, **changes):
    return JGSE(**fit.get_params() | changes).fit([series[150:], series[:150]])


@pytest.mark.slow
def test_units_and_the_order_of_columns_and_runs(fit):
    order = np.random.default_rng(0).permutation(12)
    other = refit(fit, (SERIES * np.logspace(-3, 3, 12) + 50)[:, order])
    np.testing.assert_allclose(other.jag_, fit.jag_[order][:, order], atol=1e-3)


def test_saving_and_pickling(fit, tmp_path):
    fit.save(tmp_path / "model.pt")
    for other in (JGSE.load(tmp_path / "model.pt"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(other.forecast(SERIES, 3), fit.forecast(SERIES, 3))
        assert str(other.summary()) == str(fit.summary())


def test_dense_against_tiled(fit):
    other = refit(fit, SERIES, strategy="dense" if fit.strategy_ == "tiled" else "tiled")
    if fit.penalty_ == "average":  # Tiles have no room for its ridges, which link every pair.
        assert other.score(SERIES) == pytest.approx(fit.score(SERIES), abs=0.15)
    else:
        assert metrics.edge_recovery(other.jag_, fit.jag_).f1 >= 0.95


@pytest.mark.filterwarnings("ignore:.*transposed")
@pytest.mark.slow
def test_one_more_series_gives_much_the_same_network():
    generator = np.random.default_rng(0)
    series = generator.standard_normal((300, 500)) + generator.standard_normal((300, 1))
    fewer, more = (len(JGSE().fit(own).edges()) for own in (series[:, :499], series))
    assert 0.8 < fewer / more < 1.25
