"""A frame's index gives the order, the gaps and the runs, wherever series are taken."""

import numpy as np
import pandas as pd
import pytest

from torchjgse import JGSE, DataWarning, Moments, read_series
from torchjgse.data.series import take_runs
from torchjgse.io.runs.calendar import continue_times

DAYS = pd.date_range("2024-01-01", periods=40, name="date")


def noise(index):
    values = np.random.default_rng(0).normal(size=(len(index), 2))
    return pd.DataFrame(values, index, ["a", "b"])


def lengths(series):
    return [len(run) for run in take_runs(series).values]


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.to_period("D"),
        DAYS.tz_localize("Asia/Tokyo"),
        pd.date_range("2023-10-28", periods=40, freq="h", tz="Europe/Berlin"),
        pd.date_range("2020", periods=40, freq="ME"),
        pd.period_range("1980", periods=40, freq="Q"),
        pd.to_timedelta(np.arange(40) * 250, unit="ms"),
        pd.Index(np.arange(1980, 2020), name="year"),
    ],
)
def test_a_time_index_gives_the_order_and_the_gaps(index):
    frame = noise(index)
    runs = take_runs(frame.drop(index[[3, 17, 18]]).sample(frac=1, random_state=0))
    frame.iloc[[3, 17, 18]] = np.nan
    np.testing.assert_array_equal(runs.values, [frame])
    assert list(runs.times[0]) == list(index)
    assert list(continue_times(pd.Index(list(index[:30])), 10)) == list(index[30:])


@pytest.mark.parametrize("labels", [DAYS.date, DAYS.strftime("%F"), DAYS.strftime("%d/%m/%Y")])
def test_dates_as_objects_or_text_are_a_time_index(labels):
    frame = noise(labels)
    np.testing.assert_array_equal(take_runs(frame[::-1]).values, [frame])


def test_ambiguous_text_is_a_doubt():
    with pytest.warns(DataWarning, match="to_datetime"):
        assert lengths(noise(DAYS[:9].strftime("%d/%m/%Y"))) == [9]


def test_newest_first_keeps_the_direction_of_an_edge():
    frame = noise(pd.date_range("2020", periods=200))
    frame["b"] += 0.8 * frame["a"].shift(fill_value=0)
    fit = JGSE().fit(frame[::-1])
    assert fit.edges()[["source", "target"]].to_numpy().tolist() == [["a", "b"]]
    np.testing.assert_allclose(fit.forecast(frame[::-1]), fit.forecast(frame))
    assert Moments.from_series(frame.drop(frame.index[9])).n == 197


@pytest.mark.parametrize("index", [range(9, 0, -1), [5, 1, 1, 9, 30], list("edcba")])
def test_a_plain_index_says_nothing(index):
    runs = take_runs(frame := noise(index))
    assert np.shares_memory(runs.values[0], frame.to_numpy())
    assert (runs.times, runs.prompts, runs.subjects) == (None, None, None)


def test_market_days_have_no_gaps_and_are_not_copied():
    days = pd.bdate_range("2024-01-01", periods=60)
    frame = noise(days[:55].delete([10, 31, 32]))
    (run,) = take_runs(frame).values
    assert np.shares_memory(run, frame.to_numpy()) and len(run) == 52
    assert list(continue_times(frame.index, 5)) == list(days[55:])


@pytest.mark.parametrize("step", ["MS", "BME", "QE", "YS", "W-WED", "15min"])
def test_times_continue_by_the_calendar(step):
    times = pd.date_range("2019-01-01", periods=30, freq=step)
    for past in (times[:20], pd.Index(list(times[:20]))):
        assert list(continue_times(past, 10)) == list(times[20:])
    with pytest.raises(ValueError, match="two rows"):
        continue_times(pd.Index([times[0]]), 1)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("times", [DAYS[:10], pd.RangeIndex(10)])
def test_a_multiindex_gives_the_subjects(times, swap):
    frame = noise(pd.MultiIndex.from_product([["ann", "bo", "cy"], times]))
    runs = take_runs(frame.swaplevel().sort_index() if swap else frame)
    assert runs.subjects == ["ann", "bo", "cy"]
    np.testing.assert_array_equal(np.concatenate(runs.values), frame)


def test_levels_that_spell_a_date_are_one_time():
    index = pd.MultiIndex.from_product([[2020, 2021], range(1, 13)], names=["year", "month"])
    assert list(take_runs(noise(index)).times[0]) == list(pd.date_range("2020", None, 24, "MS"))


def test_times_that_start_again_are_runs_and_other_repeats_are_refused():
    years = pd.period_range("2000", periods=8, freq="Y")
    assert lengths(noise(years.append([years, years]))) == [8] * 3
    frame = noise(DAYS.insert(5, DAYS[5]))
    with pytest.raises(ValueError, match=r"2024-01-06.*repeats option.*read_series"):
        take_runs(frame)
    assert lengths(frame.reset_index(drop=True)) == [41]


def test_a_diary_has_its_subjects_and_prompts_as_frame_and_as_file(tmp_path):
    levels = [["ann", "bo"], [1, 2], [1, 2, 3, 4]]
    frame = noise(pd.MultiIndex.from_product(levels, names=["id", "day", "beep"]))
    frame = frame.drop([("ann", 1, 1), ("bo", 2, 3)])
    frame.to_csv(tmp_path / "diary.csv")
    days = read_series(tmp_path / "diary.csv")
    for runs in (take_runs(frame), take_runs(days)):
        assert runs.subjects == ["ann", "ann", "bo", "bo"]
        assert [list(numbers) for numbers in runs.prompts] == [[2, 3, 4], *[[1, 2, 3, 4]] * 3]
        assert np.isnan(runs.values[3][2]).all()
    assert list(take_runs(days[1].iloc[2:]).prompts[0]) == [3, 4]


def test_the_days_of_one_diary_share_a_subject_and_count_prompts_by_the_hour():
    hours = np.add.outer(24 * np.arange(5), [9, 12, 15, 18]).ravel()
    runs = take_runs(noise(DAYS[0] + pd.to_timedelta(np.delete(hours, 4), unit="h")))
    assert runs.subjects == [0] * 5
    assert [numbers[0] for numbers in runs.prompts] == [1, 2, 1, 1, 1]


def test_what_the_reader_returns_is_not_cut_again_unless_rows_are_removed(tmp_path):
    noise(DAYS.delete([5, 20, 21])).to_csv(path := tmp_path / "table.csv")
    joined, filled = read_series(path, ignore_gaps=True), read_series(path)
    assert lengths([joined, joined[2:30], filled, filled[2:30]]) == [37, 28, 40, 28]
    np.testing.assert_array_equal(take_runs(filled.dropna()[::-1]).values, [filled])
    np.testing.assert_array_equal(take_runs(joined[::-1]).values, [joined])


def test_polars_frames_are_cut_by_their_key_columns():
    polars = pytest.importorskip("polars")
    frame = noise(pd.MultiIndex.from_product([["x", "y"], DAYS], names=["subject", "date"]))
    table = polars.from_pandas(frame.reset_index()).sort("date", descending=True)
    runs = take_runs(table.lazy())
    assert (runs.names, sorted(runs.subjects)) == (["a", "b"], ["x", "y"])
    np.testing.assert_array_equal(runs.values[runs.subjects.index("y")], frame.loc["y"])
    assert lengths([table.select("a", "b")] * 2) == [80, 80]


def test_xarray_dimensions_may_come_in_any_order():
    xarray = pytest.importorskip("xarray")
    values = np.random.default_rng(0).normal(size=(3, 40, 2))
    axes = {"subject": list("xyz"), "when": DAYS.to_numpy(), "site": ["a", "b"]}
    array = xarray.DataArray(values, axes, list(axes))
    for form in (array, array.transpose("site", "subject", "when"), array.to_dataset("site")):
        runs = take_runs(form.isel(when=slice(None, None, -1)))
        assert (runs.names, runs.subjects) == (["a", "b"], list("xyz"))
        np.testing.assert_array_equal(runs.values, values)
    np.testing.assert_array_equal(take_runs(array[0].T).values, values[:1])
