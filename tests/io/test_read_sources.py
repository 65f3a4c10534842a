"""Folders, archives and the files of other programs; and quick refusals of hostile ones."""

import bz2
import gzip
import lzma
import re
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
from tables_to_read import NODES, assert_holds, days, noise

from torchjgse import memory
from torchjgse.io import read_series
from torchjgse.io.formats import archives

TABLE = noise(date=days(30))


@pytest.fixture
def study(tmp_path):
    table = noise(30)
    (folder := tmp_path / "study").mkdir()
    table[:10].to_csv(folder / "s2.csv", index=False)
    table[10:18][NODES[::-1]].to_csv(folder / "s9.csv.gz", index=False, sep=";", decimal=",")
    table[18:].to_excel(folder / "s10.xlsx", index=False)
    (folder / "README.txt").write_text("Three people.")
    return folder, table


def test_a_folder_a_pattern_and_a_list_give_a_subject_for_each_file(study):
    folder, table = study
    for source in (
        folder,
        folder / "s*",
        [folder / name for name in ("s2.csv", "s9.csv.gz", "s10.xlsx")],
    ):
        assert_holds(runs := read_series(source), table, [10, 8, 12])
        assert [run.attrs["subject"] for run in runs] == ["s2", "s9", "s10"]
    for run in read_series(folder, center=True):
        np.testing.assert_allclose(run.mean(), 0, atol=1e-12)


def test_faults_name_their_file(study):
    folder, table = study
    table.assign(fir=table["ash"] ** 2, yew=1).to_csv(folder / "s11.csv", index=False)
    with pytest.raises(ValueError, match=r"'fir', 'yew' are not in every file.*exclude option"):
        read_series(folder)
    assert len(read_series(folder, exclude=["fir", "yew"])) == 4
    (folder / "s11.csv").write_text("ash,elm,oak\n1,2,3\n4,five,6\n")
    with pytest.raises(ValueError, match="line 3 of 's11', column 'elm'"):
        read_series(folder)


def test_files_are_runs_where_a_column_names_the_subjects(tmp_path):
    table = noise(subject=np.repeat(["ann", "bo"], 12), time=[*range(6)] * 4)
    for number in range(4):
        table[6 * number :][:6].to_csv(tmp_path / f"{number}.csv", index=False)
    assert_holds(runs := read_series(tmp_path), table, [6] * 4)
    assert [run.attrs["subject"] for run in runs] == ["ann", "ann", "bo", "bo"]
    assert [run.attrs["subject"] for run in read_series(runs)] == ["ann", "ann", "bo", "bo"]


def test_a_file_for_each_node(tmp_path):
    for node in NODES:
        TABLE[["date"]].assign(Open=1.5, Close=TABLE[node]).to_csv(
            tmp_path / f"{node}.csv", index=False
        )
    assert_holds(read_series(tmp_path, field="Close"), TABLE)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_compressed_text(suffix, tmp_path):
    TABLE.to_csv(path := tmp_path / f"table.csv.{suffix}", index=False)
    assert_holds(read_series(path.rename(tmp_path / "table")), TABLE)


def test_an_archive_is_a_folder(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "study.zip", "w") as archive:
        archive.writestr("study/a.csv", TABLE[:20].to_csv(index=False))
        archive.writestr("../b.csv", TABLE[20:].to_csv(index=False))
    assert sorted(map(len, read_series(path))) == [10, 20]
    assert_holds(read_series(path, sheet="study/a.csv"), TABLE[:20])


@pytest.mark.parametrize("version", [114, 118])
def test_stata_keeps_dates_and_the_numbers_behind_labels(version, tmp_path):
    table = noise(month=days(30, "MS")).assign(oak=np.arange(30) ** 2 % 3)
    labels = {"oak": {0: "never", 1: "often"}}
    table.to_stata(
        tmp_path / "t.dta",
        write_index=False,
        convert_dates={"month": "tm"},
        value_labels=labels,
        version=version,
    )
    assert_holds(series := read_series(tmp_path / "t.dta"), table)
    assert list(series.index) == list(table["month"])


def test_r_frames(tmp_path):
    rdata = pytest.importorskip("rdata")
    table = noise(id=pd.Categorical(np.repeat(["b", "a"], 10)), time=np.tile(np.arange(10.0), 2))
    rdata.write_rds(tmp_path / "t.rds", table)
    assert_holds(read_series(tmp_path / "t.rds"), table, [10, 10])
    rdata.write_rda(tmp_path / "t.RData", {"trees": table, "n": 3.0, "grid": np.eye(3)})
    with pytest.raises(ValueError, match=r"'trees', 'grid'.*sheet option"):
        read_series(tmp_path / "t.RData")
    assert_holds(read_series(tmp_path / "t.RData", sheet="trees"), table, [10, 10])


def r_bytes(value, **attributes):
    """A vector as R serialises it. rdata cannot write the classes of dates and time series."""
    if isinstance(value, str):
        return struct.pack(">ii", 0x40009, len(value)) + value.encode()
    if value is None or isinstance(value, bytes):
        return value or struct.pack(">i", 254)
    if isinstance(value, np.ndarray):
        kind = 14 if value.dtype.kind == "f" else 13
        items = value.astype(">f8" if kind == 14 else ">i4").tobytes()
    else:
        kind, items = 16 if isinstance(value[0], str) else 19, b"".join(map(r_bytes, value))
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class" in attributes)
    tags = b"".join(
        struct.pack(">ii", 0x402, 1) + r_bytes(name) + r_bytes(item)
        for name, item in attributes.items()
    )
    return struct.pack(">ii", flags, len(value)) + items + (tags and tags + r_bytes(None))


@pytest.mark.parametrize("kind", ["tibble", "ts", "xts"])
def test_r_dates_and_time_series(kind, tmp_path):
    pytest.importorskip("rdata")
    months, values = days(30, "MS", "2001-03-01"), TABLE[NODES].to_numpy()
    seconds = (months - pd.Timestamp(0)).total_seconds().to_numpy()
    attributes = {"dim": np.array([30, 3]), "dimnames": [None, NODES]}
    content = values.ravel("F")
    if kind == "ts":
        attributes |= {"tsp": np.array([2001 + 2 / 12, 2003 + 7 / 12, 12]), "class": ["mts", "ts"]}
    elif kind == "xts":
        attributes |= {"index": seconds, "class": ["xts", "zoo"]}
    else:
        content = [r_bytes(seconds / 86400, **{"class": ["Date"]}), *values.T]
        attributes = {"names": ["when", *NODES], "class": ["tbl_df", "data.frame"]}
        attributes["row.names"] = np.array([-(2**31), -30])
    header = b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300)
    (tmp_path / "t.rds").write_bytes(gzip.compress(header + r_bytes(content, **attributes)))
    assert_holds(series := read_series(tmp_path / "t.rds"), TABLE)
    assert list(series.index) == list(months)


@pytest.mark.parametrize(
    "variables",
    [
        {"X": TABLE[NODES].to_numpy(), "labels": np.array(NODES, dtype=object), "rate": 250},
        {"eeg": {"data": TABLE[NODES].to_numpy().T, "channels": NODES}},
        {node: TABLE[node].to_numpy() for node in NODES},
    ],
)
def test_matlab_variables(variables, tmp_path):
    scipy.io.savemat(tmp_path / "t.mat", variables, do_compression=True)
    assert_holds(read_series(tmp_path / "t.mat"), TABLE)


def test_matlab_cells_are_runs(tmp_path):
    cells = np.empty(2, dtype=object)
    cells[:] = TABLE[NODES][:20].to_numpy(), TABLE[NODES][20:].to_numpy()
    scipy.io.savemat(tmp_path / "t.mat", {"runs": cells, "names": NODES})
    assert_holds(read_series(tmp_path / "t.mat"), TABLE, [20, 10])


def test_old_excel(tmp_path):
    pytest.importorskip("python_calamine")
    xlwt = pytest.importorskip("xlwt")
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    dated = xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for row, cells in enumerate([list(TABLE), *TABLE.to_numpy().tolist()], 2):
        for column, cell in enumerate(cells):
            sheet.write(row, column + 1, cell, *[dated][column:])
    book.save(tmp_path / "t.xls")
    assert_holds(series := read_series(tmp_path / "t.xls"), TABLE)
    assert list(series.index) == list(TABLE["date"])


def test_the_index_of_a_frame_holds_keys():
    table = noise(land=np.repeat(["fr", "it"], 8), when=np.tile(days(8, "YS").to_period("Y"), 2))
    indexed = table.set_index(["land", "when"])
    for frame in (indexed, indexed.rename_axis([None, None]), indexed.swaplevel().sort_index()):
        assert_holds(read_series(frame), table, [8, 8])
    assert_holds(read_series(TABLE[NODES][::-3]), TABLE[::-3])


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_unpacking_counts_against_the_limits(packer, tmp_path, monkeypatch):
    (path := tmp_path / "bomb").write_bytes(packer.compress(b"0," * 500_000) * 100)
    monkeypatch.setattr(archives, "_ALWAYS_UNPACKED", 10**6)
    with pytest.raises(MemoryError, match="unpacks to over 200 times"):
        read_series(path)
    monkeypatch.setattr(memory, "available_memory", lambda: 10**6)
    with pytest.raises(MemoryError, match="unpacking and reading 'bomb' needs about"):
        read_series(path)


def test_a_matlab_file_counts_as_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_ALWAYS_UNPACKED", 10**6)
    scipy.io.savemat(tmp_path / "t.mat", {"s": {"x": np.zeros((999, 999))}}, do_compression=True)
    with pytest.raises(MemoryError, match="unpacks to over"):
        read_series(tmp_path / "t.mat")


def workbook_with(extra_rows, folder):
    TABLE.to_excel(folder / "plain.xlsx", index=False)
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "t.xlsx", "w") as odd,
    ):
        for name in plain.namelist():
            odd.writestr(
                name,
                plain.read(name).replace(b"</sheetData>", f"{extra_rows}</sheetData>".encode()),
            )
    return folder / "t.xlsx"


def test_cells_far_outside_the_table_are_refused(tmp_path):
    far = '<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>'
    with pytest.raises(ValueError, match="below row 1,048,576"):
        read_series(workbook_with(far, tmp_path))
    wide = "".join(f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in range(40, 9000))
    with pytest.raises(ValueError, match="16,384 columns"):
        read_series(workbook_with(wide, tmp_path))


@pytest.mark.parametrize(
    "name", ["t.xlsx", "t.csv.gz", "t.csv.xz", "t.csv.zip", "t.dta", "t.parquet"]
)
@pytest.mark.filterwarnings("ignore::torchjgse.exceptions.DataWarning")
def test_damaged_bytes_give_one_line(name, tmp_path):
    path = tmp_path / name
    write = {"xlsx": TABLE.to_excel, "dta": TABLE.to_stata, "parquet": TABLE.to_parquet}
    write.get(path.suffix[1:], TABLE.to_csv)(path)
    content, messages = path.read_bytes(), []
    for start in np.linspace(20, len(content) - 20, 12, dtype=int):
        path.write_bytes(content[:start] + bytes(range(200, 216)) + content[start + 16 :])
        try:
            read_series(path)
        except (ValueError, MemoryError) as error:
            messages.append(str(error))
    assert any(re.search("damaged", message) for message in messages)
    assert not any("\n" in message for message in messages)
