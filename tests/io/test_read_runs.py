"""Consecutive rows are consecutive in time, and keys never become nodes."""

import numpy as np
import pandas as pd
import pytest

from torchjgse.exceptions import DataWarning
from torchjgse.io import read_series


def noise(**keys):
    table = pd.DataFrame(keys)
    table[["a", "b"]] = np.random.default_rng(0).uniform(1, 2, size=(len(table), 2))
    return table


def diary():
    index = pd.MultiIndex.from_product([["7", "007"], [1, 2, 3], [1, 2, 3, 4]])
    return noise(**index.to_frame(index=False, name=["who", "morning", "ping"]))


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "table.csv").write_text(text)
        return read_series(tmp_path / "table.csv", **options)

    return read


@pytest.mark.parametrize(
    "clock",
    [
        *(
            pd.date_range("2020-01-01", periods=40, freq=step)
            for step in ("D", "h", "100ms", "W", "28D", "MS", "ME", "QS", "YS")
        ),
        np.arange(40),
        np.arange(1980, 2020),
        np.arange(40) * 0.25,
    ],
)
def test_absent_rows_become_missing(clock, read):
    table = noise(time=clock)
    absent = [3, 17, 18, 30]
    series = read(table.drop(index=absent))
    table.loc[absent, ["a", "b"]] = np.nan
    np.testing.assert_array_equal(series, table[["a", "b"]])
    assert list(series.index) == list(clock)


def test_weekends_and_holidays_are_no_gaps_but_a_lost_month_is(read):
    table = noise(date=pd.bdate_range("2020-01-01", periods=100))
    assert read(table.drop(index=[10, 30, 31])).notna().all(axis=None)
    series = read(table.drop(index=range(40, 60)))
    assert list(series.index) == list(table["date"])
    assert series["a"].isna().sum() == 20


def test_long_gap_starts_a_run(read):
    table = noise(time=[*range(10), *range(10**7, 10**7 + 10)])
    assert [len(run) for run in read(table)] == [10, 10]
    assert len(read(table, ignore_gaps=True)) == 20


def test_uneven_times_are_a_doubt(read):
    table = noise(time=np.random.default_rng(0).exponential(size=50).cumsum())
    with pytest.warns(DataWarning, match="uneven"):
        read(table)


def test_nights_and_missed_prompts_from_jittered_stamps(read):
    hours = np.add.outer(24 * np.arange(4), [9, 12, 15, 18, 21]).ravel()
    minutes = 60 * hours + np.random.default_rng(0).integers(-15, 15, size=20)
    table = noise(sent=pd.Timestamp("2024-03-01") + pd.to_timedelta(minutes, unit="min"))
    for options in ({}, {"day": "sent"}):
        runs = read(table.drop(index=7), **options)
        assert [len(run) for run in runs] == [5] * 4
        assert runs[1]["a"].isna().tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("step", ["h", "D"])
def test_end_of_summer_time_is_neither_gap_nor_duplicate(step, read):
    clock = pd.date_range("2023-10-28", periods=60, freq=step, tz="Europe/Berlin")
    series = read(noise(time=clock))
    assert list(series.index) == list(clock.tz_localize(None))


def test_subjects_days_and_prompts(read):
    table = diary()
    shuffled = table.drop(index=5).sample(frac=1, random_state=0)
    runs = read(shuffled, group="who", day="morning", beep="ping")
    table.loc[5, ["a", "b"]] = np.nan
    runs.sort(key=lambda run: table["a"].tolist().index(run["a"][1]))
    np.testing.assert_array_equal(pd.concat(runs), table[["a", "b"]])
    assert [list(run.index) for run in runs] == [[1, 2, 3, 4]] * 6


def test_usual_names_need_no_options(read):
    table = diary().rename(columns={"who": "Subject ID", "morning": "dayno", "ping": "beep"})
    runs = read(table.assign(age=np.repeat([30, 41], 12)))
    assert [run.shape for run in runs] == [(4, 2)] * 6


def test_prompts_with_dates_break_at_night(read):
    dates = pd.date_range("2024-01-01", periods=3).repeat(4)
    assert [len(run) for run in read(noise(date=dates, beep=[1, 2, 3, 4] * 3))] == [4] * 3


def test_daily_diary(read):
    table = noise(id=np.repeat([1, 2], 6), day=[1, 2, 3, 5, 6, 7] * 2)
    assert [run.shape for run in read(table)] == [(7, 2)] * 2
    with pytest.raises(ValueError, match="time option"):
        read(table, day="day")


def test_tickers_that_sound_like_keys_are_nodes(read):
    names = ["T", "DAY", "RUN", "ID", "TIME", "PP"]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 6)).cumsum(0), columns=names)
    with pytest.warns(DataWarning, match="'TIME'"):
        assert list(read(table)) == names
    assert list(read(table, columns=names)) == names


@pytest.mark.parametrize("name", ["Unnamed: 0", "X", "...1", "index", "t", "Time (s)", "n"])
def test_counters_are_not_nodes(name, read):
    assert list(read(noise(**{name: np.arange(1, 21)}))) == ["a", "b"]
    dates = pd.date_range("2024-01-01", periods=20)
    assert list(read(noise(**{name: np.arange(1, 21)}, date=dates))) == ["a", "b"]


def test_restarting_time_and_blank_lines_mark_runs(read):
    assert [len(run) for run in read(noise(time=[0, 5, 10, 15] * 3))] == [4] * 3
    assert [len(run) for run in read("a,b\n1,2\n5,3\n\n7,1\n2,2\n")] == [2, 2]
    with pytest.warns(DataWarning, match="blank lines"):
        assert [len(run) for run in read("a,b\n1,2\n5,3\n4,9\n\n7,1\n2,2\n")] == [3, 2]
    assert read("a,b\n1,2\n5,3\n,\n7,1\n2,2\n")["a"].isna().sum() == 1


def test_overlapping_pastes_are_duplicates_not_runs(read):
    with pytest.raises(ValueError, match="duplicate time 8, 9 "):
        read(noise(time=[*range(10), *range(8, 20)]))


def test_unrecognised_id_is_no_node(read):
    runs = read(noise(mouse=np.repeat([4, 9], 10), time=[*range(10)] * 2))
    assert [list(run) for run in runs] == [["a", "b"]] * 2


@pytest.mark.parametrize("labels", [["cat", "dog"], [4, 9]])
def test_label_that_may_mark_subjects_is_a_doubt(labels, read):
    with pytest.warns(DataWarning, match=r"'animal'.*group option"):
        read(noise(animal=np.repeat(labels, 10)))


def test_panel_needs_a_field_or_a_group(read):
    table = noise(country=np.repeat(["NA", "ZA", "BW"], 8), year=[*range(2000, 2008)] * 3)
    with pytest.raises(ValueError, match=r"field option.*group option"):
        read(table)
    assert [run.shape for run in read(table, group="country")] == [(8, 2)] * 3
    wide = read(table, field="b", exclude="ZA")
    assert list(wide) == ["NA", "BW"]
    np.testing.assert_array_equal(wide["BW"], table["b"][16:])
    with pytest.raises(ValueError, match="lines 2 and 26 both hold 'NA' at 2000;"):
        read(pd.concat([table, table[:1].assign(b=0)]), name="country", field="b")


def test_range_includes_the_whole_of_its_end(read):
    series = read(noise(date=pd.date_range("2020", periods=100)), start="2020-01-15", end="2020-02")
    assert [str(day.date()) for day in series.index[[0, -1]]] == ["2020-01-15", "2020-02-29"]


def test_centring_is_by_subject_over_all_days(read):
    table = diary()
    runs = read(table, group="who", day="morning", beep="ping", center=True)
    expected = table[["a", "b"]] - table.groupby("who")[["a", "b"]].transform("mean")
    np.testing.assert_allclose(pd.concat(runs), expected)


def test_centring_without_a_group_is_by_run(read):
    for run in read(noise(time=[0, 1, 2, 3, 4] * 3), center=True, transform="diff"):
        np.testing.assert_allclose(run.mean(), 0, atol=1e-15)


def test_differences_stop_at_gaps_and_runs(read):
    table = noise(id=np.repeat([1, 2], 5), time=[1, 2, 4, 5, 6] * 2)
    runs = read(table, transform="log-diff")
    for run, (_, rows) in zip(runs, table.groupby("id"), strict=True):
        expected = np.log(rows.set_index("time")[["a", "b"]]).reindex(range(1, 7)).diff()[1:]
        pd.testing.assert_frame_equal(run, expected, check_index_type=False)


def test_fred_codes(read):
    x = pd.Series(np.random.default_rng(0).uniform(1, 2, 14))
    rows = [
        f"{date:%m/%d/%Y}" + f",{value}" * 7
        for date, value in zip(pd.date_range("1959", periods=14, freq="MS"), x, strict=True)
    ]
    text = "\n".join(["sasdate,a,b,c,d,e,f,g", "Transform:,1,2,3,4,5,6,7", *rows])
    log, growth = np.log(x), x / x.shift() - 1
    expected = [x, x.diff(), x.diff().diff(), log, log.diff(), log.diff().diff(), growth.diff()]
    np.testing.assert_allclose(read(text, transform="fred"), np.transpose(expected)[2:])
    mapped = read(text, columns=["a", "b", "c"], transform={"a": 2, "b": "log"})
    np.testing.assert_allclose(mapped, np.transpose([x.diff(), log, x])[1:])


def test_logarithm_names_the_value_that_it_cannot_take(read):
    table = noise(date=pd.date_range("2024-01-01", periods=9))
    table.loc[2, "b"] = 0
    with pytest.raises(ValueError, match=r"column 'b' holds 0 \(line 8, time 2024-01-03\)"):
        read(table[::-1], transform="log-diff")
