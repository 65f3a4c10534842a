"""A message names all that is at fault, and the option that it advises works the first time."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from tables_to_read import NODES, as_runs, assert_holds, days, noise, read_as_csv

from torchjgse import DataWarning, read_series, simulate
from torchjgse.data.series import take_runs
from torchjgse.exceptions import recording
from torchjgse.io import checks

DATED = noise(date=days(40))
DIARY = noise(day=np.repeat([1, 2, 3], 4), beep=[1, 2, 3, 4] * 3)
PANEL = noise(land=np.repeat(["fr", "it"], 20), year=[*range(2000, 2020)] * 2)
UNEVEN = noise(time=np.random.default_rng(0).exponential(size=40).cumsum())


def changed(table, rows, **cells):
    table = table.astype(dict.fromkeys(cells, object))
    for column, cell in cells.items():
        table.loc[rows, column] = cell
    return table


def complaints(series):
    """What the checks before a fit have to say."""
    runs = take_runs(series)
    gap = np.full((1, runs.values[0].shape[1]), np.nan)
    joined = np.concatenate([piece for run in runs.values for piece in (gap, run)][1:])
    names = np.array(runs.names or [str(node) for node in range(gap.size)], dtype=object)
    with recording(silent=True) as messages:
        try:
            checks.refuse_unusable(joined, names, complete_only=True)
        except ValueError as error:
            return [str(error)]
        checks.warn_of_mistakes(
            joined, names, runs.names is not None, False, runs=runs.values, subjects=runs.subjects
        )
    return messages


def messages_of(table, folder, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            later = complaints(read_as_csv(table, folder, **options))
        except ValueError as error:
            return [str(error)]
    return list(dict.fromkeys([str(warning.message) for warning in caught] + later))


PEGS = DATED.assign(**{f"peg{number}": number for number in range(7)})
LATE = changed(changed(PEGS, DATED.index[:9], elm=np.nan), DATED.index[9:], oak=2)
TWO_TABLES = f"{DATED.to_csv(index=False)}\nBy week\n{DATED[::7].to_csv(index=False)}"
SUMS = DATED.assign(both=DATED["ash"] + DATED["elm"], gap=DATED["oak"] - DATED["ash"])
WORDS = changed(changed(DATED, 3, ash="refused"), 9, oak="skipped")


@pytest.mark.parametrize(
    ("table", "given", "named", "advised"),
    [
        (
            pd.concat([DIARY, changed(DIARY, 5, ash=1)[5:6]]),
            {},
            "lines 7 and 14",
            {"repeats": "last"},
        ),
        (
            pd.concat([DATED, changed(DATED, 5, ash=19)[5:6]]).melt("date"),
            {},
            "'ash' at 2022-01-22",
            {"repeats": "mean"},
        ),
        (PEGS, {}, "'peg0', .*'peg6'", {"drop_constant": True}),
        (LATE, {}, "'peg6'.*'oak'", {"drop_constant": True}),
        (
            changed(DATED, [3, 9], ash=-200, oak=9999),
            {},
            "-200, 9999 in 'ash', 'oak'",
            {"missing": [-200, 9999]},
        ),
        (WORDS, {}, "'refused'.*'skipped'", {"missing": ["refused", "skipped"]}),
        (WORDS, {}, "'ash', 'oak'", {"exclude": ["ash", "oak"]}),
        (changed(DATED, 3, ash=0), {"transform": "log"}, "'ash' holds 0", {"missing": 0}),
        (
            changed(DATED, 3, ash=0, oak=-1),
            {"transform": "log"},
            "'ash'.*'oak'",
            {"exclude": ["ash", "oak"]},
        ),
        (SUMS, {}, "drop '(both|gap)', '(both|gap)'", {"exclude": ["both", "gap"]}),
        (PANEL, {}, "'land'", {"group": "land"}),
        (PANEL, {}, "'ash', 'elm', 'oak'", {"field": "oak"}),
        (noise(tier=np.repeat([7, 5], 20)), {"columns": NODES}, "'tier'", {"group": "tier"}),
        (noise(tier=np.repeat([7, 5], 20)), {}, "'tier'", {"exclude": "tier"}),
        (
            noise(id=np.repeat([1, 2], 20), arm=np.repeat([*"abab"], 10)),
            {},
            "'id', 'arm'",
            {"group": ["id", "arm"]},
        ),
        (TWO_TABLES, {}, "two tables.* 44", {"header": 44}),
        (
            noise(tree=[f"g{n}" for n in range(6)]).assign(
                a=[3, 1, 4, 1, 5, 9], b=[2, 7, 1, 8, 2, 8], c=[1.5, 4, 1, 4, 2, 1]
            ),
            {},
            "'tree'",
            {"transpose": True},
        ),
        (noise(tree=[f"g{n}" for n in range(30)]), {}, "'tree'", {"transpose": False}),
        (UNEVEN, {}, "uneven", {"ignore_gaps": True}),
        (UNEVEN.rename(columns={"time": "odo"}), {}, "'odo'", {"exclude": "odo"}),
        (DATED.rename(columns={"ash": "Time"}), {}, "'Time'", {"exclude": "Time"}),
        (
            noise(date=days(9, start="2022-03-01").strftime("%d/%m/%Y")),
            {},
            "'01/03/2022'",
            {"dayfirst": True},
        ),
        (
            (DATED[NODES] / 10).to_csv(sep=";", decimal=",", float_format="%.3f", index=False),
            {},
            "'ash'",
            {"decimal": ","},
        ),
        (DATED.set_axis(["date", "ash", "x", "x"], axis=1), {}, "'x'", {"exclude": "x"}),
        (noise(20).set_axis([7203, 6758, 9984], axis=1), {}, "line 1", {"header": 1}),
        (
            noise(id=np.repeat([1, 2], 9), day=[*range(9)] * 2),
            {"day": "day"},
            "no row follows",
            {"day": None, "time": "day"},
        ),
    ],
)
def test_following_the_advice_works_the_first_time(table, given, named, advised, tmp_path):
    (message,) = messages_of(table, tmp_path, **given)
    assert re.search(named, message)
    assert all(option in message for option in advised)
    assert messages_of(table, tmp_path, **given | advised) == []


@pytest.mark.parametrize(("keep", "value"), [("first", 1), ("last", 4), ("mean", 2.5)])
def test_what_is_kept_of_repeats(keep, value, tmp_path):
    table = pd.concat([changed(DIARY, 5, ash=1), changed(DIARY, 5, ash=4)[5:6]])
    expected = changed(DIARY, 5, ash=value).astype(float)
    assert_holds(read_as_csv(table, tmp_path, repeats=keep), expected, [4] * 3)


def test_a_repeated_key_is_not_to_be_excluded(tmp_path):
    table = noise(id=np.repeat([1, 2], 9), other=range(18)).rename(columns={"other": "id"})
    with pytest.raises(ValueError, match=r"'id'; rename them$"):
        read_as_csv(table, tmp_path)


def test_channels_first_runs_are_named_and_turned(tmp_path):
    np.save(path := tmp_path / "epochs.npy", np.random.default_rng(0).normal(size=(6, 5, 80)))
    (message,) = complaints(read_series(path))
    assert re.search(r"6 runs of \(5, 80\) look transposed.*transpose option", message)
    runs = read_series(path, transpose=True)
    assert complaints(runs) == []
    np.testing.assert_array_equal(as_runs(runs), np.load(path).swapaxes(1, 2))


@pytest.mark.parametrize(
    ("low", "high", "code"),
    [(1, 7, 9), (1, 7, -1), (0, 100, 999), (0, 10, 99), (500, 7000, 9999), (-20, 30, -99.9)],
)
def test_codes_are_named_with_their_columns(low, high, code):
    table = pd.DataFrame(
        np.random.default_rng(0).triangular(low, (low + high) / 2, high, (120, 3)).round(),
        columns=NODES,
    )
    assert complaints(table) == []
    table.loc[[4, 50, 51, 90], "elm"] = code
    (message,) = complaints(table)
    assert message.startswith(f"The value {code} in 'elm' ")


@pytest.mark.parametrize("times", [range(1990, 2010), days(20)])
def test_a_frame_whose_columns_are_times_is_named(times):
    across = noise(20).set_axis(times).T
    frame = pd.concat([across, np.sin(9 * across).set_axis(["fir", "yew", "box"])])
    assert "named like times" in complaints(frame)[0]
    assert complaints(read_series(frame)) == []


def test_linked_neighbours_do_not_look_transposed_but_a_long_series_does():
    assert complaints(np.asarray(simulate(400, 200, topology="grid").series)) == []
    walk = np.random.default_rng(0).normal(size=(301, 120))
    assert "series.T" in complaints((walk[1:] + walk[:-1]).T)[0]


def test_filled_weekends_in_a_frame_are_named():
    filled = noise(40).set_axis(days(40, "B")).asfreq("D").ffill()
    for frame in (filled, filled.diff()[1:]):
        assert "weekends" in complaints(frame)[0]
        assert complaints(read_series(frame)) == []


@pytest.mark.parametrize(("p", "n_rows"), [(5, 100), (64, 50), (400, 100)])
def test_an_average_reference_is_named(p, n_rows):
    values = np.random.default_rng(0).normal(size=(n_rows, p))
    frame = pd.DataFrame((values - values.mean(1, keepdims=True)).round(4)).add_prefix("e")
    (message,) = complaints(frame)
    assert re.search("sum to zero.*drop one", message)
    assert complaints(frame.iloc[:, :-1]) == []


@pytest.mark.parametrize("p", [8, 120, 600])
def test_sums_and_spreads_are_named_with_their_parts(p):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, p))).add_prefix("s")
    frame["s3"] = (frame["s0"] + frame["s1"] + frame["s2"]).round(2)
    frame["s7"] = (frame["s5"] - frame["s6"]).cumsum()  # A spread of levels, beside their changes.
    frame.iloc[::17, 4] = np.nan
    (message,) = complaints(frame)
    assert "'s3' is a combination of 's0', 's1', 's2'" in message
    assert re.search(r"'s[567]' is a combination of 's[567]', 's[567]'", message)


@pytest.mark.parametrize("seed", range(8))
def test_clean_series_raise_no_alarm(seed):
    series = np.asarray(simulate([4, 12, 40][seed % 3], [60, 300][seed % 2], seed=seed).series)
    scores = series / series.std(0)
    counts = np.random.default_rng(seed).poisson(np.exp(1 + scores / 2))
    for values in (
        series,
        (4 + 1.3 * scores).round().clip(1, 7),
        (50 + 20 * scores).round().clip(0, 100),
        counts,
    ):
        assert complaints(pd.DataFrame(values.astype(float)).add_prefix("v")) == []
