import argparse
import inspect
import json

import pytest

from torchjgse.cli.reading import add_reading_options, reading_options
from torchjgse.io import read_series


def parse(*words):
    parser = argparse.ArgumentParser()
    parser.add_argument("path")
    add_reading_options(parser)
    return parser.parse_args(words)


def test_every_option_has_a_flag_and_is_unset_by_default():
    args = parse("file.csv")
    assert vars(args).keys() == inspect.signature(read_series).parameters.keys()
    assert reading_options(args) == {}


def test_given_options_survive_json():
    args = parse(
        *("--columns", 'a,"b,c"', "--columns", "two\nlines", "--missing=-99", "--no-dayfirst"),
        *("--transform", "a=log,=x=2", "--transform", "d=diff", "--center", "--header", "0"),
        *("--day", "period,day", "file.csv"),
    )
    assert args.path == "file.csv"
    assert json.loads(json.dumps(reading_options(args))) == {
        "columns": ["a", "b,c", "two\nlines"],
        "day": ["period", "day"],
        "transform": {"a": "log", "=x": "2", "d": "diff"},
        "center": True,
        "missing": ["-99"],
        "header": 0,
        "dayfirst": False,
    }


def test_two_whole_table_transforms_are_refused(capsys):
    with pytest.raises(SystemExit):
        parse("--transform", "log", "--transform", "diff", "file.csv")
    assert "give one name" in capsys.readouterr().err
