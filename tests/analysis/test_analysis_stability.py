import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from statsmodels.tsa.api import VAR

from torchjgse import JGSE, FitWarning, simulate
from torchjgse.analysis import edge_stability
from torchjgse.inference.resampling import draw_half
from torchjgse.solvers import threads

KEY = ["source", "target", "graph", "lag"]


@pytest.fixture(scope="module")
def simulation():
    return simulate([5, 5], 400, seed=5)


@pytest.fixture(scope="module")
def fit(simulation):
    return JGSE().fit(simulation.series)


def test_halves_hold_half_the_pairs_and_invent_none():
    generator = np.random.default_rng(0)
    seen = np.array([draw_half(np.zeros(95, int), 5, generator) for _ in range(400)])
    assert seen.shape == (400, 47) and (np.diff(seen) > 0).all()
    drawn, counts = np.unique(seen, return_counts=True)
    assert drawn.tolist() == list(range(95))
    np.testing.assert_allclose(counts / 400, 0.5, atol=0.1)


@pytest.mark.slow
def test_frequent_edges_are_true_and_their_intervals_cover(simulation, fit):
    edges = edge_stability(fit, simulation.series, resamples=39).edges
    assert edges["frequency"].is_monotonic_decreasing
    own = fit.edges().merge(edges, on=KEY)
    assert own["weight_x"].tolist() == own["weight_y"].tolist()
    assert len(own) == len(fit.edges()) == (edges["weight"] != 0).sum()
    scale = simulation.series.std(0)
    B = simulation.B.toarray() * scale[:, None] / scale
    frequent = edges.query("lag == 1 and frequency > 0.8")
    truth = pd.Series(B[frequent["source"], frequent["target"]], frequent.index)
    assert (truth != 0).all()
    assert len(truth) > 0.8 * simulation.B.nnz
    assert truth.between(frequent["lower"], frequent["upper"]).mean() > 0.85


def test_unpenalised_intervals_are_as_wide_as_least_squares_says():
    series = simulate(3, 600, seed=6).series
    series /= series.std(0)
    fit = JGSE(lambda_b=0, lambda_omega=0, lags=2).fit(series)
    edges = edge_stability(fit, series, resamples=40, level=0.6827).edges.query("lag > 0")
    errors = VAR(series).fit(2).stderr[3 * edges["lag"] - 2 + edges["source"], edges["target"]]
    assert ((edges["upper"] - edges["lower"]) / errors).mean() == pytest.approx(2, rel=0.15)


@pytest.mark.slow
def test_the_seed_alone_decides(simulation, fit, monkeypatch):
    def run(seed):
        return edge_stability(fit, simulation.series, resamples=4, random_state=seed).edges

    state, serial = torch.get_rng_state(), run(1)
    assert torch.equal(state, torch.get_rng_state())
    assert not serial.equals(run(2))
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    pd.testing.assert_frame_equal(run(1), serial, check_exact=True)


def test_failed_resamples_are_counted_and_skipped():
    series = pd.DataFrame(simulate(3, 80, seed=7).series, columns=["a", "b", "rare"])
    series["rare"] = (series.index == 40).astype(float)
    fit = JGSE(lambda_b=0.2, lambda_omega=0.2).fit(series)
    with pytest.warns(FitWarning, match="of 12 resamples failed.*'rare' are constant"):
        result = edge_stability(fit, series, resamples=12)
    assert 0 < len(result.failures) == 12 - result.resamples
    assert result.edges["frequency"].max() == 1


@pytest.mark.parametrize(
    "options",
    [
        {"graphs": "transition"},
        {"graphs": "dependence"},
        {"robust": "rank", "lags": "auto", "max_lags": 2, "penalty": "l1"},
        {"lambda_b": np.full((10, 10), 0.1), "lambda_omega": 0.1, "q": 0.5},
        {"strategy": "tiled", "subnetworks": 2, "penalty": "adaptive"},
    ],
)
def test_every_kind_of_saved_fit_can_be_resampled(simulation, options, tmp_path):
    JGSE(**options).fit(simulation.series).save(tmp_path / "fit.pt")
    fit = JGSE.load(tmp_path / "fit.pt")
    edges = edge_stability(fit, np.array_split(simulation.series, 3), resamples=3).edges
    assert set(edges["graph"]) == set(fit.edges()["graph"])
    assert edges.query("weight != 0")["frequency"].mean() > 0.7


def test_retuning_follows_the_resamples(simulation):
    noise = np.random.default_rng(0).standard_normal((100, 10))
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # It may find no edge.
        fit = JGSE(penalty="adaptive").fit(noise)
    kept, retuned = (
        edge_stability(fit, simulation.series, resamples=2, retune=retune)
        for retune in (False, True)
    )
    assert retuned.edges["frequency"].sum() > kept.edges["frequency"].sum()


def test_no_edge_gives_an_empty_table(simulation):
    fit = JGSE(lambda_b=50, lambda_omega=50).fit(simulation.series)
    edges = edge_stability(fit, simulation.series, resamples=2).edges
    assert edges.empty
    assert edges.columns.tolist() == [*KEY, "weight", "frequency", "lower", "upper"]


def test_short_series_are_refused(simulation, fit):
    with pytest.raises(ValueError, match="at least 8 complete pairs"):
        edge_stability(fit, simulation.series[:8])
