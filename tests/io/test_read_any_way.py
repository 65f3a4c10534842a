"""One table, written in random ways, gives the same result or a message that names the cause."""

import csv
import gzip

import numpy as np
import pandas as pd
import pytest
from tables_to_read import NODES, as_runs, noise

from torchjgse.data.series import take_runs
from torchjgse.io import read_series

DAY = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%b %d, %Y"]
DAY += ["%A, %B %d, %Y", "%d-%b-%y", "%Y/%m/%d", "%d/%b/%Y", "%Y年%m月%d日"]
HOUR = ["%a %b %d %H:%M:%S UTC %Y", "%d/%b/%Y:%H:%M:%S +0000", "%a, %d %b %Y %H:%M:%S GMT"]
SPELLINGS = {
    "D": DAY,
    "MS": [*DAY, "%Y-%m", "%YM%m", "%b %Y", "%Y%m"],
    "h": ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S+02:00", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"],
}
SPELLINGS["h"] += HOUR
PARTS = {
    "MS": ["year", "month"],
    "D": ["year", "month", "day"],
    "h": ["year", "month", "day", "hour"],
}


def pick(random, choices):
    return choices[random.integers(len(choices))]


def make_case(random):
    """The rows to write, the runs to expect, and the step between them."""
    step, n_rows = pick(random, list(SPELLINGS)), random.integers(20, 60)
    start = pd.Timestamp("2001-01-01") + pd.Timedelta(days=random.integers(7000))
    times = pd.date_range(start, periods=n_rows, freq=step, name="date")
    subjects = pick(random, [["ann"], ["ann"], ["ann", "bo", "cy"]])
    runs = {name: noise(n_rows, random.integers(999)).set_axis(times) - 18 for name in subjects}
    runs = {name: run.round(2) for name, run in runs.items()}
    absent = times[random.choice(np.arange(2, n_rows - 2), random.integers(3), replace=False)]
    absent = absent[absent.day_of_week < 5]
    for run in runs.values():
        run.iloc[random.integers(1, n_rows - 1), random.integers(3)] = run.loc[absent] = np.nan
    rows = pd.concat({name: run.drop(absent) for name, run in runs.items()}, names=["subject"])
    return rows, runs, step


def lay_out(rows, step, random):
    table = rows.reset_index()
    if table["subject"].nunique() == 1:
        table = table.drop(columns="subject")
    table = pick(
        random,
        [
            table,
            table[::-1],
            table.sort_values("date", kind="stable"),
            table.sample(frac=1, random_state=0),
        ],
    )
    layout = pick(random, ["wide", "wide", "long", "parts", "across", "side by side"])
    if layout == "parts":
        parts = {part: getattr(table["date"].dt, part) for part in PARTS[step]}
        return pd.concat([pd.DataFrame(parts), table.drop(columns="date")], axis=1)
    table = table.assign(date=table["date"].dt.strftime(pick(random, SPELLINGS[step])))
    if layout == "long":
        return table.melt([name for name in table if name not in NODES])
    if layout == "side by side" and "subject" not in table:
        blocks = [table[["date", node]].dropna().reset_index(drop=True) for node in NODES]
        return pd.concat(blocks, axis=1)
    if layout == "across" and "subject" not in table:
        return table.set_index("date").T.rename_axis("tree").reset_index()
    return table[[*NODES, *table.columns.difference(NODES)]] if random.random() < 0.2 else table


def write(table, path, random):
    kind = pick(random, ["text", "text", "text", "parquet", "excel"])
    if kind == "parquet" and table.columns.is_unique:
        table.to_parquet(path, index=False)
    elif kind == "excel":
        with path.open("wb") as file:
            table.to_excel(file, index=False, engine="openpyxl")
    else:
        write_text(table, path, random)


def write_text(table, path, random):
    separator, decimal = pick(
        random, [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]
    )
    text = table.to_csv(
        index=False,
        sep=separator,
        decimal=decimal,
        na_rep=pick(random, ["", "NA", "#N/A", "."]),
        quoting=pick(random, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator="\n",
    )
    text = (
        pick(random, ["", "", "Girths of trees\n\n", "# 3 trees, in cm\n"])
        + text
        + pick(random, ["", "\n\nSource: a wood\n", "Source: a wood, 2022\n"])
    )
    text = text.replace("\n", pick(random, ["\n", "\r\n"]))
    content = text.encode(pick(random, ["utf-8", "utf-8-sig", "utf-16"]))
    path.write_bytes(gzip.compress(content) if random.random() < 0.2 else content)


def assert_same(series, expected):
    runs = as_runs(series)
    assert len(runs) == len(expected)
    for run in runs:
        right = expected[run.attrs.get("subject", "ann")]
        assert (list(run), list(run.index)) == (NODES, list(right.index))
        np.testing.assert_array_equal(run, right)


@pytest.mark.parametrize("seed", [*range(30), 225, 252])
def test_any_layout_dialect_and_spelling(seed, tmp_path):
    random = np.random.default_rng(seed)
    rows, expected, step = make_case(random)
    table = lay_out(rows, step, random)
    write(table, tmp_path / "table", random)
    for source in (tmp_path / "table", table):
        try:
            assert_same(read_series(source), expected)
        except ValueError as error:
            assert "could have the day or the month first" in str(error)


@pytest.mark.parametrize("seed", range(6))
def test_an_index_gives_what_a_file_gives(seed):
    rows, expected, _ = make_case(np.random.default_rng(seed))
    runs = take_runs(rows.sample(frac=1, random_state=seed))
    assert sorted(runs.subjects) == list(expected)
    for subject, values, times in zip(runs.subjects, runs.values, runs.times, strict=True):
        np.testing.assert_array_equal(values, expected[subject])
        assert list(times) == list(expected[subject].index)
