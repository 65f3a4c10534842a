"""Odd cells, headers and files give the right numbers, or a message that names the cause."""

import logging
import sys

import numpy as np
import pandas as pd
import pytest

from torchjgse import memory
from torchjgse.exceptions import DataWarning
from torchjgse.io import read_series

PLAIN = "date,a,b\n2024-01-01,1.5,7\n2024-01-02,2.5,3\n2024-01-03,0.5,4\n2024-01-04,3.5,9\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, **options)

    return read


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ('"1,234.5"', 1234.5),
        ('"1,234"', 1234),
        ("1\N{NO-BREAK SPACE}234.5", 1234.5),
        ("1'234.5", 1234.5),
        ("\N{MINUS SIGN}2.5", -2.5),
        ("(2.5)", -2.5),
        ("2.5-", -2.5),
        ("$2.50", 2.5),
        ("2.5%", 2.5),
        (" 2.5 ", 2.5),
        ("-Inf", -np.inf),
        *((code, np.nan) for code in ("", " ", ".", "n/a", "NULL", "#DIV/0!", "NA ")),
    ],
)
def test_spellings_of_numbers(cell, number, read):
    np.testing.assert_array_equal(read(PLAIN.replace("2.5", cell))["a"], [1.5, number, 0.5, 3.5])


def test_points_group_thousands_beside_decimal_commas(read):
    table = read("a;b\n1,5;1.234\n2.000,25;17\n0,5;2.000\n")
    np.testing.assert_array_equal(table, [[1.5, 1234], [2000.25, 17], [0.5, 2000]])


def test_one_mark_before_three_digits_is_ambiguous(read):
    text = "a;b\n1,234;5\n7,500;2\n2,125;9\n"
    with pytest.raises(ValueError, match=r"'1,234'.*line 2, column 'a'.*decimal option"):
        read(text)
    assert read(text, decimal=",")["a"][0] == 1.234
    assert read(text, decimal=".")["a"][0] == 1234
    with pytest.warns(DataWarning, match="decimal option"):
        assert read(text.replace(",", "."))["a"][0] == 1.234


def test_day_and_month_are_never_guessed(read):
    text = "date,a,b\n01/02/2024,1.5,7\n02/02/2024,2.5,3\n03/02/2024,0.5,4\n"
    with pytest.raises(ValueError, match=r"'01/02/2024'.*dayfirst"):
        read(text)
    assert read(text, dayfirst=True).index[0] == pd.Timestamp("2024-02-01")
    assert read(text, dayfirst=False).index[0] == pd.Timestamp("2024-01-02")


def test_two_digit_years_lie_in_the_past(read):
    table = read("date,a,b\n12/31/67,1.5,7\n12/31/68,2.5,3\n12/31/69,0.5,4\n")
    assert list(table.index.year) == [1967, 1968, 1969]


def test_codes_for_missing_values(read):
    text = PLAIN.replace("2.5", "-999.0")
    with pytest.warns(DataWarning, match=r"-999 in 'a'.*missing option"):
        read(text)
    table = read(text.replace(",9\n", ",refused\n"), missing=[-999, "refused"])
    assert table.isna().sum().tolist() == [1, 1]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("b\n", "b\n,kg,kg\n"),
        ",Group,\n" + PLAIN,
        "A title,,\n,,\n" + PLAIN,
        "```csv\n" + PLAIN + "```\n",
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\r\n"),
        PLAIN.replace(",", " , "),
        PLAIN.replace("7\n", "7\n,,\n \n"),
        PLAIN.replace("\n", ",words\n"),
    ],
)
def test_clutter_changes_nothing(text, read):
    pd.testing.assert_frame_equal(read(text), read(PLAIN))


def test_two_rows_that_could_be_the_names(read):
    text = PLAIN.replace("b\n", "b\nday,kg,cm\n")
    with pytest.warns(DataWarning, match="line 1; if they are on line 2"):
        assert list(read(text)) == ["a", "b"]
    assert list(read(text, header=1)) == ["a", "b"]
    assert list(read(text, header=2)) == ["kg", "cm"]


def test_numbers_as_names(read):
    assert list(read(PLAIN.replace("a,b", "7203,007"))) == ["7203", "007"]
    text = "7203,6758\n1.5,2.5\n0.5,3.5\n2.5,1.5\n"
    with pytest.raises(ValueError, match="line 1 could hold column names or data"):
        read(text)
    assert read(text, header=1).shape == (3, 2)
    assert read(text, header=0).shape == (4, 2)


def test_first_row_without_values_is_kept(read):
    assert len(read("a,b\nNA,NA\n1.5,2\n0.5,7\n")) == 3


def test_series_in_rows_are_a_doubt(read):
    with pytest.warns(DataWarning, match="transpose"):
        read("gene,t1,t2\ng1,1.5,2\ng2,0.5,7\ng3,2.5,1\n")


def test_empty_column_is_left_out_aloud(read):
    with pytest.warns(DataWarning, match="Left out 'c'"):
        assert list(read(PLAIN.replace("\n", ",\n").replace("b,", "b,c"))) == ["a", "b"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("date,a,b\n", {}, "no rows of numbers"),
        (PLAIN.replace("1.5", "about 2"), {}, r"'about 2'.*line 2, column 'a'.*missing option"),
        (PLAIN.replace("3.5", "oops").replace("a,", '"a\na",'), {}, r"'oops'.*line 6"),
        (PLAIN.replace("2.5", '"2,5"'), {}, r"'2,5'.*line 3.*decimal option"),
        (PLAIN.replace("2.5,", ""), {}, "line 3 has 2 fields but the header has 3"),
        (PLAIN.replace("2.5", "2,5"), {}, "line 3 has 4 fields"),
        (PLAIN.replace("2.5", '"2.5'), {}, "line 3 opens a quote"),
        (PLAIN.replace("01-02", "13-02"), {}, r"'2024-13-02'.*line 3"),
        (PLAIN.replace("2024-01-01", "soon"), {}, r"'soon'.*line 2"),
        (PLAIN.replace("2024-01-04", "soon"), {}, r"'soon'.*line 5"),
        (PLAIN.replace("2024-01-02", ""), {}, "line 3 has values but no 'date'"),
        (PLAIN.replace("01-03", "01-02"), {}, r"duplicate time 2024-01-02 .*lines 3 and 4"),
        (PLAIN.replace("a,b", "a,a"), {}, "more than one column is named 'a'"),
        ("x\n1,5\n2,5\n0,1\n", {}, "line 2 has 2 fields but the header has 1"),
        (PLAIN, {"time": "Date"}, "no column 'Date'; did you mean 'date'"),
        (PLAIN, {"columns": ["a", "zz"]}, "no column 'zz'"),
        (PLAIN, {"exclude": ["a", "b"]}, "no column of numbers"),
        (PLAIN, {"start": "2025"}, "runs from 2024-01-01 to 2024-01-04"),
        (PLAIN, {"end": "02/01/2024"}, "end option must be a date like"),
        (PLAIN, {"encoding": "klingon"}, "no known encoding"),
        (PLAIN, {"sheet": 1}, "does not apply to a text file"),
        (PLAIN, {"transform": "sqrt"}, "unknown transform 'sqrt'"),
        (PLAIN, {"transform": "fred"}, "needs a Transform row"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\3" + bytes(range(200)), {}, "damaged compressed file"),
        (b"\x28\xb5\x2f\xfd\0\0\0" + bytes(range(200)), {}, "unpack it"),
        (b"PK\x03\x04 cut short", {}, "damaged workbook"),
        (b"PAR1 cut short", {}, "damaged Parquet"),
        (b"\x93NUMPY\x01\0", {}, "damaged"),
    ],
)
def test_faults_are_named_in_one_line(content, options, message, read):
    with pytest.raises(ValueError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [
        ("openpyxl", b"PK\x03\x04", "excel"),
        ("pyarrow.parquet", b"PAR1", "parquet"),
        ("python_calamine", b"\xd0\xcf\x11\xe0", "excel"),
        ("rdata", b"RDX3\n", "r"),
    ],
)
def test_missing_extra_is_named(module, content, extra, read, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"torchjgse\[{extra}\]"):
        read(content)


def test_decisions_are_attached_and_logged(read, caplog):
    with caplog.at_level(logging.INFO, "torchjgse"):
        decisions = read(PLAIN).attrs["decisions"]
    assert "Took 'date' as the time." in decisions
    assert caplog.messages == decisions


def test_file_too_large_is_refused(read, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 100)
    with pytest.raises(MemoryError, match=r"needs about .*\.npy"):
        read(PLAIN)


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/jobs/mine", "jobs/memory.max"), ("4:memory:/jobs", "memory/memory.limit_in_bytes")],
)
def test_limit_of_an_enclosing_cgroup_counts(membership, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("5000000\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_memory() == 5_000_000
    with pytest.raises(MemoryError, match=r"^this needs about 2\.0 GB .* 5\.0 MB; do that$"):
        memory.require_memory(2 * 10**9, "this", "do that")


def test_unknown_memory_refuses_nothing(tmp_path, monkeypatch):
    monkeypatch.delattr("os.sysconf", raising=False)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "absent")
    assert memory.available_memory() is None
    memory.require_memory(10**18, "this", "do that")
