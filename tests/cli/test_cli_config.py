"""``fit --config``, and the file with which a run is repeated."""

import argparse
import random
import shutil
import tomllib
from pathlib import Path

import pytest

from torchjgse import JGSE
from torchjgse.cli import config
from torchjgse.cli.parser import fit_parser, parse
from torchjgse.exceptions import UsageError

GIVEN = 'file = "series.csv"\nout = "run"\nlambda_b = 0.2\nlambda-omega = 0.2\n'


def results(folder):
    return {name: Path(folder, name).read_text() for name in ("edges.csv", "summary.json")}


def test_a_run_is_repeated_after_its_project_has_moved(fit, run, tmp_path, monkeypatch):
    fit("--lags", 2, "--columns", "river,rain", "--q", "none", "--no-standardize", "--seed", 3)
    first, recipe = results("run"), Path("run/run.toml").read_text()
    Path("project").mkdir()
    for name in ("run", "series.csv"):
        shutil.move(name, "project")
    Path("project/run/edges.csv").unlink()
    assert run("fit", "--config", "project/run/run.toml").status == 0
    assert results("project/run") == first and Path("project/run/run.toml").read_text() == recipe
    assert run("fit", "--config", "project/run/run.toml", "--out", "again").status == 0
    monkeypatch.chdir("project")
    assert run("fit", "--config", tmp_path / "again/run.toml").status == 0
    assert results("../again") == first


def test_flags_override_the_file(run, series):
    Path("a.toml").write_text(
        GIVEN + 'lags = 3\nreport = true\ncolumns = ["rain", "noise"]\nseed = 5'
    )
    flags = ["--lags", 1, "--no-report", "--columns", "river,rain", "--lambda-omega", "none"]
    assert run("fit", "--config", "a.toml", *flags).status == 0
    fit = JGSE.load("run/model.pt")
    assert (fit.lags, fit.lambda_b, fit.lambda_omega, fit.random_state) == (1, 0.2, None, 5)
    assert fit.node_names_ == ["river", "rain"] and not Path("run/report.html").exists()


def test_the_users_own_run_toml_stays(run, series):
    Path("run.toml").write_text(mine := "# Mine\n" + GIVEN)
    assert "torchjgse-run.toml" in run("fit", "--config", "run.toml", "--out", ".").out
    assert Path("run.toml").read_text() == mine
    assert run("fit", "--config", "torchjgse-run.toml").status == 0


def test_toml_types_mean_what_the_flags_would(tmp_path):
    (file := tmp_path / "a.toml").write_text(
        '\ufefffile = "-a"\nout = "/b"\nstart = 2015-03-01\nend = 2016\nmissing = [-99, "n,a"]\n'
        'transform = {"x=y" = "log"}\nexclude = []\nlambda_b = inf\nstandardize = false',
        encoding="utf-8",
    )
    flags = ["--out", "/b", "--start", "2015-03-01", "--end", "2016", '--missing=-99,"n,a"']
    flags += ["--transform", "x=y=log", "--lambda-b", "inf", "--no-standardize"]
    expected = parse(["fit", str(tmp_path / "-a"), *flags]).settings
    assert parse(["fit", "--config", str(file)]).settings == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lamda_b = 1", "did you mean 'lambda_b'"),
        ("config = 'a.toml'", "no setting 'config'"),
        ("lags = 1.5", "--lags: expected"),
        ("report = 'yes'", "true or false"),
        ("robust = 'very'", "invalid choice"),
        ("lags 2", "not a TOML file"),
        ("lags = " + "[" * 5000, "not a TOML file"),
    ],
    ids=range(7),
)
def test_a_fault_names_the_file(text, words, run):
    Path("a.toml").write_text(text)
    status, _, err = run("fit", "--config", "a.toml")
    assert status == 1 and err.count("\n") == 1 and "a.toml" in err and words in err


def test_every_flag_comes_back_from_the_written_file(tmp_path):
    """This holds any flag that is added later to what `config` needs of it."""
    parser, choice = fit_parser(), random.Random(0).choice
    parser.add_argument("--some-numbers", type=float, nargs="+")
    parser.add_argument("--some-words", action="append")
    texts = [
        "0",
        "2",
        "-9",
        "1e-7",
        "inf",
        "auto",
        "none",
        "a",
        'a,"b,c", d',
        "a=log,b=7",
        "é\\\x7f",
    ]
    texts += ['" a"', "a\nb", '"""a"', "true"]
    for action in parser._actions:
        if isinstance(action, argparse._HelpAction) or action.dest == "config":
            continue
        checked = 0
        for flag in action.option_strings or ["--"]:
            lines = [[flag]] if action.nargs == 0 else []
            for text in [*texts, *(action.choices or [])] * (not lines):
                lines += [[flag, str(text)], [flag, str(text), flag, choice(texts)]]
            for words in lines:
                try:
                    given = config.settings(parser, words)
                except UsageError:
                    continue
                (file := tmp_path / "run.toml").write_text(config.as_toml(given, tmp_path), "utf-8")
                assert list(tomllib.loads(file.read_text("utf-8"))) == list(given)
                back = config.settings(parser, ["--config", str(file)])
                assert config._map_paths(back, Path.resolve) == config._map_paths(
                    given, Path.resolve
                )
                checked += 1
        assert checked, action.dest
