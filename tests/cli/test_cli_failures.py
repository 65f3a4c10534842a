"""A failure is one line, and costs no earlier result."""

import errno
from pathlib import Path

import numpy as np
import pytest

from torchjgse import JGSE, simulate
from torchjgse.cli import results


def content(folder="run"):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def assert_one_line(outcome, status, words):
    assert (outcome.status, outcome.out) == (status, "")
    assert len(outcome.err.splitlines()) == 1
    assert words in outcome.err


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("", 2, "COMMAND"),
        ("fit series.csv", 2, "--out"),
        ("fit series.csv --out=", 2, "empty"),
        ("fit series.csv --out run --q many", 2, "auto or none or a number"),
        ("fit series.csv --out run --q 2", 1, "q must be"),
        ("fit series.csv --out run --device abacus", 1, "abacus"),
        ("fit series.csv --out run --columns snow", 1, "snow"),
        ("fit absent.csv --out run", 1, "absent.csv"),
        ("forecast . series.csv", 1, "model.pt"),
        ("report series.csv", 1, "damaged"),
    ],
)
def test_errors_name_the_cause_and_leave_nothing(arguments, status, words, run, series):
    assert_one_line(run(*arguments.split()), status, words)
    assert list(content(".")) == [Path("series.csv")]


@pytest.mark.parametrize("value", [np.inf, 1.0])
def test_a_bad_column_is_named(value, fit, series):
    fit()
    earlier = content()
    series.assign(noise=value).to_csv("series.csv", index=False)
    assert_one_line(fit(), 1, "noise")
    assert content() == earlier


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left"),
        (MemoryError(), 1, "Out of memory"),
        (ValueError("two\nlines\x1b[2J"), 1, r"two\nlines\x1b[2J"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_while_writing_keeps_the_earlier_results(error, status, words, fit, monkeypatch):
    fit()
    earlier = content()
    monkeypatch.setattr(results, "write_graphml", raising(error))
    outcome = fit("--lags", 2)
    assert_one_line(outcome, status, words)
    assert "resumes" not in outcome.err
    assert content() == earlier


def test_a_failure_while_moving_is_undone(fit, monkeypatch):
    fit()
    Path("run/edges.csv").unlink()
    earlier, replace = content(), Path.replace

    def fail_midway(source, target):
        if "new" in source.parent.name and source.name == "summary.json":
            raise PermissionError(errno.EACCES, "Permission denied", str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", fail_midway)
    assert_one_line(fit("--lags", 2), 1, "summary.json: Permission denied")
    assert content() == earlier


@pytest.mark.parametrize("out", ["series.csv", "series.csv/run", "taken", "."])
def test_a_bad_folder_is_refused_before_the_fit(out, run, series, monkeypatch):
    Path("taken/edges.csv").mkdir(parents=True)
    series.to_csv("nodes.csv", index=False)
    monkeypatch.setattr(JGSE, "fit", raising(AssertionError("too late")))
    assert_one_line(run("fit", "nodes.csv", "--out", out), 1, out)


def test_a_stale_report_goes_and_other_files_stay(fit):
    fit("--report")
    assert Path("run/report.html").exists()
    Path("run/notes.txt").write_text("mine")
    fit()
    assert not Path("run/report.html").exists()
    Path("run/report.html").write_text("mine")
    fit()
    assert Path("run/report.html").read_text() == Path("run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("folder", [None, "elsewhere"])
def test_an_interrupted_tiled_fit_resumes_and_tidies_up(folder, fit, monkeypatch):
    np.save("large.npy", simulate([10] * 4, 200).series)
    options = ["--strategy", "tiled", "--max-block-size", 20, "--sparse-output"]
    options += ["--checkpoint", folder] if folder else []
    checkpoint = Path(folder or "run/checkpoint")
    with monkeypatch.context() as patch:
        patch.setattr(results, "write", raising(KeyboardInterrupt()))
        assert_one_line(fit(*options, file="large.npy"), 130, "The same command resumes")
    if folder:
        (checkpoint / "epoch-3.pt").touch()
    assert fit(*options, file="large.npy").status == 0
    assert "Resumed" in Path("run/summary.json").read_text()
    assert list(content(checkpoint)) == ([checkpoint / "epoch-3.pt"] if folder else [])
    assert checkpoint.exists() == bool(folder)
