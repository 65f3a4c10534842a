"""What Arrow, Stata, R, MATLAB and NumPy keep beside the numbers."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from tables_to_read import NODES, assert_holds, days, noise

from torchjgse import DataWarning
from torchjgse.io import read_series


def test_arrow_dates_and_nested_columns(tmp_path):
    arrow = pytest.importorskip("pyarrow")
    table = noise(date=days(20))
    nested = table.assign(
        date=table["date"].dt.date.astype("date32[pyarrow]"),
        tags=pd.Series([["a"]] * 20, dtype=pd.ArrowDtype(arrow.list_(arrow.string()))),
        origin=[{"plot": number} for number in range(20)],
    )[::-1]
    nested.to_parquet(tmp_path / "table", index=False)
    assert_holds(read_series(tmp_path / "table"), table)
    assert_holds(read_series(nested), table)


def test_stata_dates_aligned_to_the_left(tmp_path):
    path = tmp_path / "table.dta"
    noise(date=days(20)).to_stata(path, convert_dates={"date": "td"}, write_index=False)
    path.write_bytes(path.read_bytes().replace(b"%td\0", b"%-td"))
    assert list(read_series(path).index) == list(days(20))


def test_names_and_times_beside_a_matrix(tmp_path):
    table = noise(20)
    channels = np.array([(name,) for name in NODES], [("labels", object)])
    record = {"data": table.to_numpy().T, "times": 2.0 * np.arange(20), "channels": channels}
    scipy.io.savemat(tmp_path / "record.mat", {"record": record})
    np.savez(tmp_path / "record.npz", data=table, names=NODES, times=record["times"])
    for file in ("record.mat", "record.npz"):
        series = read_series(tmp_path / file)
        assert_holds(series, table)
        assert list(series.index) == list(record["times"])


def test_a_struct_array_has_a_run_for_each_subject(tmp_path):
    runs = {name: noise(20, seed).to_numpy() for seed, name in enumerate(["ann", "bo", "cy"])}
    subjects = np.array(list(runs.items()), [("name", object), ("ts", object)])
    scipy.io.savemat(tmp_path / "study.mat", {"subjects": subjects, "nodes": NODES})
    series = read_series(tmp_path / "study.mat")
    assert [run.attrs["subject"] for run in series] == list(runs)
    assert list(series[1]) == NODES
    np.testing.assert_array_equal(series[1], runs["bo"])


def test_a_wide_matrix_may_be_transposed(tmp_path):
    scipy.io.savemat(tmp_path / "wide.mat", {"tc": noise(20).to_numpy().T})
    with pytest.warns(DataWarning, match="transpose"):
        read_series(tmp_path / "wide.mat")
    np.testing.assert_array_equal(read_series(tmp_path / "wide.mat", transpose=True), noise(20))


def test_a_named_list_in_r_has_a_run_for_each_subject(tmp_path):
    rdata = pytest.importorskip("rdata", minversion="1.0")
    runs = {"ann": noise(20, 0), "bo": noise(20, 1)}
    runs["bo"].iloc[3, 1] = rdata.missing.R_FLOAT_NA
    rdata.write_rds(tmp_path / "study.rds", runs)
    series = read_series(tmp_path / "study.rds")
    assert [run.attrs["subject"] for run in series] == list(runs)
    assert_holds(series, pd.concat(runs), [20, 20])
    assert_holds(read_series(tmp_path / "study.rds", sheet="ann"), runs["ann"])
