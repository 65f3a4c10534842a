"""Advice about how a file is written, or what its keys are, gives the table that was meant."""

import warnings

import numpy as np
import pandas as pd
import pytest
from tables_to_read import NODES, as_runs, days, noise

from torchjgse import read_series

DATED = noise(date=days(40))
VALUES = DATED[NODES].to_numpy()
LONG = DATED.assign(date=range(40)).melt("date").rename(columns={"date": "odo"})
CLOCKED = noise(clock=np.arange(40) / 2)
MISSED = noise(time=np.random.default_rng(0).exponential(size=40).cumsum(), nr=range(1, 41))
GROUPED = (DATED[NODES] / 10).map("{:.3f}".format).assign(date=DATED["date"])
PARTS = noise(year=2022, month=np.repeat([1, 2], 20), day=[*range(11, 31)] * 2, nr=range(40))


def csv(table, **options):
    return table.to_csv(index=False, **options).encode()


CASES = {
    "a long table without times": (
        csv(LONG),
        {"name": "variable", "field": "value"},
        {"time": "odo"},
        VALUES,
    ),
    "a field without names": (
        csv(LONG),
        {"time": "odo", "field": "value", "exclude": "variable"},
        {"name": "variable", "exclude": None},
        VALUES,
    ),
    "times as prompts": (csv(CLOCKED), {"beep": "clock"}, {"beep": None, "time": "clock"}, VALUES),
    "a start without times": (
        csv(DATED.assign(date=np.arange(40) ** 1.01).rename(columns={"date": "odo"})),
        {"start": 0, "columns": NODES},
        {"time": "odo"},
        VALUES,
    ),
    "uneven prompts": (csv(MISSED), {"time": "time", "columns": NODES}, {"beep": "nr"}, VALUES),
    "an impossible date": (csv(PARTS), {"columns": NODES}, {"time": "nr"}, VALUES),
    "the wrong order of day and month": (
        csv(DATED, date_format="%d/%m/%Y"),
        {"dayfirst": False},
        {"dayfirst": True},
        VALUES,
    ),
    "points that group thousands": (csv(GROUPED, sep=";"), {}, {"decimal": ","}, VALUES * 100),
    "the wrong separator": (csv(DATED, sep=";"), {"separator": "|"}, {"separator": ";"}, VALUES),
    "a code page": (
        csv(DATED).replace(b"ash", "jesión".encode("cp1250")),
        {},
        {"encoding": "cp1250"},
        VALUES,
    ),
    "the wrong encoding": (
        csv(DATED).replace(b"ash", b"\xf3"),
        {"encoding": "utf-8"},
        {"encoding": "cp1250"},
        VALUES,
    ),
    "two lines of names": (b"when,x,y,z\n" + csv(DATED), {}, {"header": 2}, VALUES),
    "a key as a node": (
        csv(DATED),
        {"columns": ["date", *NODES], "time": "date"},
        {"columns": NODES},
        VALUES,
    ),
    "no rows in the span": (csv(DATED), {"start": "2030"}, {"start": "2020"}, VALUES),
    "too few rows in a row": (
        csv(noise(id=np.repeat(range(20), 2))),
        {"group": "id", "transform": "diff2"},
        {"group": None, "exclude": "id"},
        np.diff(VALUES, 2, axis=0),
    ),
}


def read(path, **options):
    """Return the runs or None, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return as_runs(read_series(path, **options)), [str(w.message) for w in caught]
        except ValueError as error:
            return None, [str(error)]


@pytest.mark.parametrize("name", CASES)
def test_the_advised_option_gives_the_table(name, tmp_path):
    content, given, advised, expected = CASES[name]
    (path := tmp_path / "table.csv").write_bytes(content)
    (message,) = read(path, **given)[1]
    assert next(iter(advised)) in message
    runs, messages = read(path, **given | advised)
    assert messages == []
    np.testing.assert_allclose(pd.concat(runs), expected)
