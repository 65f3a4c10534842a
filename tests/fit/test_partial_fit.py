"""`JGSE.partial_fit` against one fit of all the rows, and against weighted least squares."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import torch

from torchjgse import JGSE, Adjust, metrics
from torchjgse.data.simulation import simulate
from torchjgse.exceptions import FitWarning

GIVEN = {"lambda_b": 0.08, "lambda_omega": 0.08, "tol": 1e-9}


def series(p=6, rows=240, seed=0):
    values = simulate([p], rows - 1, seed=seed).series
    return np.asarray(values) * np.arange(1, p + 1) + 1e4 * np.arange(p)


def streamed(parts, half_life=None, **options):
    fit = JGSE(**options)
    for part in parts:
        fit.partial_fit(part, half_life=half_life)
    return fit


def assert_same(one, other):
    assert one.n_pairs_ == other.n_pairs_
    assert 0 < np.count_nonzero(other.transition_) < other.transition_.size
    for name in ("transition_", "precision_", "intercept_"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"lags": 3}, {"standardize": False}, {"graphs": "transition"}],
    ids=str,
)
def test_pieces_of_any_length_equal_one_fit(options):
    values = series()
    fit = streamed(np.split(values, [60, 61, 63, 150]), **GIVEN | options)
    assert_same(fit, JGSE(**GIVEN | options).fit(values))


def test_adaptive_weights_agree_as_far_as_their_rough_pilot_is_solved():
    values, options = series(), GIVEN | {"penalty": "adaptive"}
    fit, whole = streamed(np.split(values, [60]), **options), JGSE(**options).fit(values)
    np.testing.assert_allclose(fit.jag_, whole.jag_, atol=1e-3)


def test_a_network_that_is_cut_equals_one_fit():
    values = simulate([16, 16], 500, seed=2).series
    whole = JGSE(**GIVEN).fit(values)
    assert len(set(whole.blocks_)) > 1
    assert_same(JGSE(**GIVEN).fit(values[:200]).partial_fit(values[200:]), whole)


def test_a_list_holds_new_runs():
    runs = np.split(series(), [100, 170])
    assert_same(JGSE(**GIVEN).fit(runs[0]).partial_fit(runs[1:]), JGSE(**GIVEN).fit(runs))


def test_pairs_with_a_gap_are_left_out_and_said_to_be():
    values = series()
    values[[99, 120, 130, 140, 150, 160, 170, 180, 190, 200], 2] = np.nan
    parts, dropping = np.split(values, [100]), GIVEN | {"incomplete": "drop"}
    assert_same(streamed(parts, **dropping), JGSE(**dropping).fit(values))
    with pytest.warns(FitWarning, match="cannot fill in"):
        streamed(parts, **GIVEN)


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020-01-01", periods=240),
        pd.date_range("2020-03-01", periods=240, tz="Europe/Oslo"),
        pd.period_range("2000-01", periods=240, freq="M"),
        pd.RangeIndex(240, name="step"),
    ],
    ids=["business days", "days with a change of clocks", "months", "steps"],
)
def test_times_say_whether_a_pair_spans_two_calls(index):
    frame, options = pd.DataFrame(series(), index), GIVEN | {"incomplete": "drop"}
    cuts = [0, 103, 104, 106, 150, 180, 240]
    frame = frame.drop(index[150:170])
    parts = [frame[frame.index.isin(index[a:b])] for a, b in pairwise(cuts)]
    fit = streamed(parts, **options)
    assert fit.n_pairs_ == 218
    assert_same(fit, JGSE(**options).fit([frame.to_numpy()[:150], frame.to_numpy()[150:]]))
    with pytest.raises(ValueError, match="not after the last row"):
        fit.partial_fit(parts[-1])
    assert fit.n_pairs_ == 218


def test_frames_without_times_follow_each_other_and_are_matched_by_name():
    frame = pd.DataFrame(series(), columns=list("abcdef"))
    parts = [frame[:100], frame[100:150], frame[150:].reset_index(drop=True)[list("fedcba")]]
    assert_same(streamed(parts, **GIVEN), JGSE(**GIVEN).fit(frame))


def test_forgetting_is_weighted_least_squares_however_the_rows_come():
    values = series(4)
    weights = np.sqrt(0.5 ** (np.arange(239)[::-1, None] / 50))
    X = np.column_stack([values[:-1], np.ones(239)])
    expected = np.linalg.lstsq(X * weights, values[1:] * weights, rcond=None)[0][:4].T
    for cuts in ([], [30, 31, 200]):
        fit = streamed(np.split(values, cuts), 50, lambda_b=0, lambda_omega=0, tol=1e-10)
        np.testing.assert_allclose(fit.transition_, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_tuned_stream_finds_the_network_and_follows_a_change(seed):
    first, second = (simulate([15], 1199, seed=10 * seed + own) for own in (1, 2))
    fit = streamed(np.split(first.series, [60, 150, 400, 800]), 200, adjust=Adjust())
    assert metrics.edge_recovery(fit.jag_, first.jag).f1 > 0.8
    for part in np.split(second.series, 4):
        fit.partial_fit(part, half_life=200)
    assert metrics.edge_recovery(fit.jag_, second.jag).f1 > 0.8


def test_memory_does_not_grow():
    parts = np.split(series(rows=2000), 4)
    sizes = [
        len(pickle.dumps(streamed(parts[:count], **GIVEN).network_.history)) for count in (2, 4)
    ]
    assert sizes[0] == sizes[1]


def test_a_saved_fit_goes_on(tmp_path):
    frame = pd.DataFrame(series(), pd.bdate_range("2020-01-01", periods=240))
    JGSE(**GIVEN, lags=2).fit(frame[:100]).save(path := tmp_path / "model.pt")
    assert_same(JGSE.load(path).partial_fit(frame[100:]), JGSE(**GIVEN, lags=2).fit(frame))
    content = torch.load(path, weights_only=True)
    content["history"]["tail"] = content["history"]["tail"][:1]
    torch.save(content, path)
    with pytest.raises(ValueError, match="damaged"):
        JGSE.load(path)
    torch.save(content | {"history": None}, path)
    with pytest.raises(ValueError, match="did not keep the moments"):
        JGSE.load(path).partial_fit(frame[100:])


def test_later_rows_go_through_the_first_robust_map():
    values = series()
    values[200, 1] += 1e3
    fit = streamed(np.split(values, [100]), **GIVEN, robust="winsorize")
    assert_same(fit, JGSE(**GIVEN).fit(fit.network_.scaler.tame(values)))


@pytest.mark.parametrize(
    "options", [{"adjust": Adjust(trend=True)}, {"fdr": 0.1}, {"strategy": "tiled"}], ids=str
)
def test_what_needs_all_the_rows_is_refused(options):
    with pytest.raises(ValueError, match="rules out"):
        JGSE(**options).partial_fit(series())


def test_inputs_and_changed_options_are_refused():
    values = series()
    with pytest.raises(ValueError, match="rules out inputs"):
        JGSE(**GIVEN).fit(values[:, 1:], inputs=values[:, 0]).partial_fit(values[:, 1:])
    for change in ({"lags": 2}, {"lambda_b": None}, {"robust": "rank"}):
        with pytest.raises(ValueError, match=f"{next(iter(change))} has changed"):
            JGSE(**GIVEN).fit(values).set_params(**change).partial_fit(values)
