"""Series that once gave a wrong graph, or wrong advice, in silence."""

import numpy as np
import pandas as pd
import pytest
import torch

from torchjgse import (
    JGSE,
    Adjust,
    DataWarning,
    FitWarning,
    GroupJGSE,
    analysis,
    read_series,
    simulate,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::torchjgse.FitWarning", "ignore::torchjgse.DataWarning"
)

SERIES = simulate(8, 600, seed=1).series


def noise(rows, nodes, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, nodes))


def between(fit):
    return fit.edges().query("source != target")


def says(fit, words):
    return any(words in message for message in fit.warnings_)


def test_one_prompt_or_a_seed_does_not_decide_a_diary(shared):
    days = read_series(shared / "data" / "diaries" / "epskamp2018.csv")
    whole = JGSE().fit(days)
    others = [JGSE(random_state=seed).fit(days) for seed in (8, 9)]
    for day in (1, 5, 9):
        blanked = [own.copy() for own in days]
        blanked[day].iloc[0] = np.nan
        others.append(JGSE().fit(blanked))
    counts = [np.bincount(between(own)["lag"], minlength=2) for own in (whole, *others)]
    dependences, drives = np.ptp(counts, axis=0)
    assert drives == 0 and dependences <= 3


@pytest.mark.parametrize(
    ("name", "options", "least"),
    [("lorenz10", {}, 0.65), ("dream3", {"lags": "auto"}, 0.12), ("var3", {"lags": 3}, 0.95)],
)
def test_known_drives_are_kept(shared, name, options, least):
    data = np.load(shared / "data" / "truth" / f"{name}_1.npz")
    series, p = data["series"], len(data["truth"])
    fit = JGSE(**options).fit(list(series) if series.ndim == 3 else series)
    found = (fit.transition_.T != 0).reshape(-1, p, p).any(0) & ~np.eye(p, dtype=bool)
    real = (data["truth"] != 0) & ~np.eye(p, dtype=bool)
    assert 2 * (found & real).sum() / (found.sum() + real.sum()) >= least


def test_testing_again_passes_much_the_same_edges(shared):
    series = np.load(shared / "data" / "truth" / "var3_1.npz")["series"]
    fit = JGSE(lags=3, fdr=0.1).fit(series)
    passed = analysis.edge_tests(fit, series).query("q_value <= 0.1 and source != target")
    again, kept = ({*own[["source", "target"]].itertuples(False)} for own in (passed, between(fit)))
    assert len(again ^ kept) <= 4


def test_a_wide_stream_starts_with_no_option():
    assert len(between(JGSE().partial_fit(noise(100, 500)))) <= 5


def test_independent_counts_and_events_get_no_edges_when_adjusted():
    generator = np.random.default_rng(0)
    assert len(between(JGSE(adjust="auto").fit(generator.poisson(0.2, (1000, 6))))) <= 2
    events = (generator.random((300, 20)) < 0.03).astype(float)
    assert len(between(JGSE(adjust="auto").fit(events))) <= len(between(JGSE().fit(events)))


def test_a_code_is_named_in_new_rows_and_in_a_late_window():
    series = pd.DataFrame(SERIES.copy())
    series.iloc[400] = 9999
    with pytest.warns(DataWarning, match="9999"):
        JGSE().fit(series[:300]).partial_fit(series[300:])
    with pytest.warns(FitWarning, match="9999"):
        analysis.rolling_networks(JGSE(), series, window=200, step=100)


def test_a_unit_root_is_named_for_as_long_as_it_is_fitted():
    walks = noise(300, 8).cumsum(0)
    assert says(JGSE(penalty="l1").fit(walks[:290]).partial_fit(walks[290:]), "differences")
    assert says(JGSE().fit(noise(40, 20, 2).cumsum(0)), "differences")
    trending = SERIES + 0.05 * np.arange(601)[:, None]
    assert not says(JGSE(adjust=Adjust(trend=True)).fit(trending), "differences")


@pytest.mark.parametrize("factor", [0.1, 100])
@pytest.mark.slow
def test_a_subject_in_other_units_is_named(factor):
    subjects = {own: SERIES[60 * own : 60 * own + 60] for own in range(10)}
    subjects[3] = subjects[3] * factor
    assert says(GroupJGSE().fit(subjects), "another scale")


def test_inputs_are_matched_by_their_labels():
    inputs = pd.DataFrame({"u": noise(601, 1)[:, 0]})
    series = pd.DataFrame(SERIES).add(3 * inputs["u"], axis=0)
    fits = [JGSE().fit(series, inputs=own) for own in (inputs, inputs[::-1])]
    np.testing.assert_allclose(fits[0].jag_, fits[1].jag_)


def test_overlapping_windows_are_named():
    windows = list(torch.tensor(noise(300, 10)).unfold(0, 20, 1).mT)
    fit = JGSE(lambda_b=0.1, lambda_omega=0.1).fit(windows)
    assert says(fit, "overlap")
    with pytest.warns((DataWarning, FitWarning), match=r"model_?\.forecast"):
        fit.forecast(windows)


def test_bounds_for_counts_are_not_negative():
    counts = np.random.default_rng(0).poisson(1, (300, 5))
    fit = JGSE().fit(counts)
    assert (analysis.forecast_intervals(fit, counts).lower == 0).all(axis=None)


def test_a_response_is_found_by_source_and_target_with_numbered_nodes():
    fit = JGSE().fit(SERIES)
    path = analysis.impulse_responses(fit, 5).loc[0, 1]
    powers = [np.linalg.matrix_power(fit.transition_, step)[1, 0] for step in range(6)]
    np.testing.assert_allclose(path, powers, atol=1e-12)
