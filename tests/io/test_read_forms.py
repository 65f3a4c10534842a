"""Writing a table in any supported form and reading it back returns it."""

import csv
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from torchjgse.exceptions import DataWarning
from torchjgse.io import read_series

NAMES = ["NA", "007", "=x", "two\nlines", '<b>"q", r;</b>', "Zürich"]


def make_table(seed, names=NAMES):
    rng = np.random.default_rng(seed)
    shape = (int(rng.integers(25, 60)), len(names))
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-6, 7, size=shape[1])
    values[rng.random(shape) < 0.1] = np.nan
    dates = pd.date_range("2019-01-20", periods=shape[0], freq=["D", "B", "7D"][seed % 3])
    return pd.DataFrame(values, index=dates.rename("date"), columns=names)


def assert_same(read, table):
    assert list(read.columns) == list(table.columns)
    assert list(read.index) == list(table.index)
    assert set(read.dtypes) == {np.dtype(float)}
    np.testing.assert_array_equal(read, table)


def to_long(table):
    return table.reset_index().melt("date", var_name="variable")


def surround(above="", below=""):
    return lambda table, path: path.write_bytes((above + table.to_csv() + below).encode())


FORMS = {
    "csv": lambda table, path: table.to_csv(path),
    "tabs": lambda table, path: table.to_csv(path, sep="\t", na_rep="NA"),
    "bars": lambda table, path: table.to_csv(path, sep="|", na_rep="#N/A"),
    "spaces": lambda table, path: table.to_csv(path, sep=" ", na_rep="nan"),
    "decimal commas": lambda table, path: table.to_csv(path, sep=";", decimal=","),
    "quoted decimal commas": lambda table, path: table.to_csv(path, decimal=","),
    "all quoted": lambda table, path: table.to_csv(path, quoting=csv.QUOTE_ALL),
    "bom": lambda table, path: table.to_csv(path, encoding="utf-8-sig", lineterminator="\r\n"),
    "utf-16": lambda table, path: table.to_csv(path, encoding="utf-16", sep="\t"),
    "utf-16 unmarked": lambda table, path: table.to_csv(path, encoding="utf-16-le"),
    "newest first": lambda table, path: table[::-1].to_csv(path),
    "shuffled": lambda table, path: table.sample(frac=1, random_state=0).to_csv(path),
    "row numbers": lambda table, path: table.reset_index().to_csv(path),
    "r row names": lambda table, path: table.reset_index().to_csv(path, index_label=False),
    "unnamed dates": lambda table, path: table.rename_axis(None).to_csv(path),
    "titles": surround(above="Prices\nSource,a bank\nExported,2024-01-01\n\n"),
    "declared separator": surround(above="sep=,\n"),
    "footer": surround(below="Total,1,2,3,4,5,6\n,,,,,,\n\nSource: a bank\n"),
    "long": lambda table, path: to_long(table).to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "long parquet": lambda table, path: to_long(table).to_parquet(path),
}


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_round_trip(form, seed, tmp_path):
    table = make_table(seed)
    FORMS[form](table, tmp_path / "table")
    assert_same(read_series(tmp_path / "table"), table)


@pytest.mark.parametrize("seed", range(3))
def test_round_trip_through_excel(seed, tmp_path):
    table = make_table(seed, [name for name in NAMES if name != "=x"]).round(4) + 1
    with pd.ExcelWriter(tmp_path / "table.xlsx") as writer:
        pd.DataFrame({"Notes": ["made in", 2024]}).to_excel(writer, sheet_name="About")
        table.to_excel(writer, sheet_name="Data", startrow=seed, startcol=seed)
    read = read_series(tmp_path / "table.xlsx")
    assert list(read.columns) == list(table.columns)
    assert list(read.index) == list(table.index)
    np.testing.assert_allclose(read, table, rtol=1e-15)


def test_several_sheets_of_numbers_need_a_choice(tmp_path):
    path = tmp_path / "table.xlsx"
    with pd.ExcelWriter(path) as writer:
        make_table(0, ["a", "b"]).to_excel(writer, sheet_name="First")
        make_table(1, ["c", "d"]).to_excel(writer, sheet_name="Second")
    with pytest.raises(ValueError, match=r"'First', 'Second'.*sheet option"):
        read_series(path)
    for sheet in ("Second", 2, "2"):
        assert list(read_series(path, sheet=sheet)) == ["c", "d"]


@pytest.mark.parametrize(
    ("spelling", "step"),
    [
        *((day, "D") for day in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d")),
        *((day, "D") for day in ("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y")),
        *((month, "MS") for month in ("%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%b-%y", "%b %Y")),
        *((month, "MS") for month in ("%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%Y %b")),
        *((hour, "h") for hour in ("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %I:%M %p", "%d.%m.%Y %H:%M")),
        ("%G-W%V", "W-MON"),
    ],
)
def test_spellings_of_dates(spelling, step, tmp_path):
    table = make_table(0, ["a", "b"])
    table.index = pd.date_range("1998-01-01", periods=len(table), freq=step, name="date")
    table.to_csv(tmp_path / "table.csv", date_format=spelling)
    assert_same(read_series(tmp_path / "table.csv"), table)


@pytest.mark.parametrize(
    ("step", "spell"),
    [
        ("D", lambda dates: {"date": (dates - pd.Timestamp("1899-12-30")).days}),
        ("h", lambda dates: {"timestamp": dates.as_unit("s").astype(int)}),
        ("h", lambda dates: {"Date": dates.date, "Time": dates.time}),
        ("h", lambda dates: {"Date": dates.date, "hour": dates.hour}),
        ("MS", lambda dates: {"year": dates.year, "month": dates.month}),
        ("D", lambda dates: {"year": dates.year, "month": dates.month, "day": dates.day}),
        ("QS", lambda dates: {"Year": dates.year, "Quarter": dates.quarter}),
        ("QS", lambda dates: {"when": dates.to_period("Q")}),
    ],
)
def test_dates_in_numbers_and_parts(step, spell, tmp_path):
    table = make_table(0, ["a", "b"])
    table.index = pd.date_range("1998-01-01", periods=len(table), freq=step)
    table.assign(**spell(table.index)).to_csv(tmp_path / "table.csv", index=False)
    assert_same(read_series(tmp_path / "table.csv"), table)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_fields_by_tickers(write, swap, tmp_path):
    fields = {
        "Close": make_table(0, ["A", "NA", "T"]),
        "Volume": make_table(0, ["A", "NA", "T"]) * 2,
    }
    table = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    write(table.swaplevel(axis=1).sort_index(axis=1) if swap else table, tmp_path / "table")
    assert_same(read_series(tmp_path / "table"), fields["Close"])
    assert_same(read_series(tmp_path / "table", field="Volume"), fields["Volume"])


def test_legacy_encoding_is_a_doubt_until_it_is_named(tmp_path):
    table = make_table(0)
    table.to_csv(tmp_path / "table.csv", encoding="cp1252")
    with pytest.warns(DataWarning, match="encoding option"):
        assert_same(read_series(tmp_path / "table.csv"), table)
    assert_same(read_series(tmp_path / "table.csv", encoding="cp1252"), table)


@pytest.mark.parametrize("header", ["", "a b c"])
def test_numpy_text(header, tmp_path):
    values = np.random.default_rng(0).normal(size=(20, 3))
    np.savetxt(tmp_path / "table.txt", values, header=header)
    read = read_series(tmp_path / "table.txt")
    assert list(read) == (header.split() or ["x0", "x1", "x2"])
    np.testing.assert_array_equal(read, values)


@pytest.mark.parametrize("index", [False, True])
def test_pandas_default_names_are_not_data(index, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)))
    table.to_csv(tmp_path / "table.csv", index=index)
    assert_same(read_series(tmp_path / "table.csv"), table.rename(columns=str))


def test_thousands_of_columns(tmp_path):
    values = np.random.default_rng(0).normal(size=(15, 5000))
    np.savetxt(tmp_path / "table.csv", values, delimiter=",")
    np.testing.assert_array_equal(read_series(tmp_path / "table.csv"), values)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arrays_stay_mapped(dtype, tmp_path):
    values = np.random.default_rng(0).normal(size=(20, 300)).astype(dtype)
    np.save(tmp_path / "table.npy", values)
    read = read_series(tmp_path / "table.npy").to_numpy()
    np.testing.assert_array_equal(read, values, strict=True)
    while not isinstance(read, np.memmap | None):
        read = read.base
    assert read is not None


def test_arrays_of_runs_and_options(tmp_path):
    values = np.random.default_rng(0).integers(9, size=(3, 10, 4))
    np.save(tmp_path / "runs.npy", values)
    np.testing.assert_array_equal(read_series(tmp_path / "runs.npy"), values)
    read = read_series(tmp_path / "runs.npy", columns=["x2", "x0"], transform="diff")
    np.testing.assert_array_equal(read, np.diff(values, axis=1)[..., [2, 0]])


@pytest.mark.slow
def test_reading_does_not_import_torch():
    code = "import sys, torchjgse.io; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
