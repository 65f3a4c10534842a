"""A failure is one line, and costs no earlier result."""

import errno
import os
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import torch

from torchjgse import JGSE, simulate
from torchjgse.cli import results
from torchjgse.cli.staging import replacing_files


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
        ("fit series.csv --out run --lags 1000000000", 1, "Too few rows"),
        ("fit series.csv --out run --resolution 1000000000", 1, "at most"),
        ("fit series.csv --out run --strategy tiled --checkpoint series.csv", 1, "of a folder"),
        ("fit --config absent.toml", 1, "absent.toml"),
        ("fit absent.csv --out run", 1, "absent.csv"),
        ("forecast . series.csv", 1, "model.pt"),
        ("report series.csv", 1, "damaged"),
    ],
)
def test_errors_name_the_cause_and_leave_nothing(arguments, status, words, run, series):
    assert_one_line(run(*arguments.split()), status, words)
    assert list(content(".")) == [Path("series.csv")]


def test_huge_counts_work_or_are_refused(fit, run):
    assert fit("--max-iter", 10**20, "--max-block-size", 10**20).status == 0
    assert_one_line(run("forecast", "run", "series.csv", "--steps", 10**9), 1, "at most")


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
        (RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried"), 1, "Out of memory"),
        (torch.cuda.OutOfMemoryError("CUDA out of memory.\nTried"), 1, "--device cpu"),
        (torch.distributed.DistNetworkError("Connection reset"), 1, "another rank"),
        (KeyError("surprise"), 1, "Unexpected KeyError: 'surprise'"),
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


@pytest.mark.skipif(sys.platform == "win32", reason="has no such signal")
def test_a_request_to_end_while_writing_keeps_the_earlier_results(fit, monkeypatch):
    fit()
    earlier = content()
    monkeypatch.setattr(results, "write_graphml", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert fit("--lags", 2).status == 143
    assert content() == earlier and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.skipif(sys.platform == "win32", reason="cannot lock a folder")
def test_two_runs_write_in_turn_and_clear_what_a_killed_one_left(tmp_path):
    (tmp_path / f".torchjgse-new-{'0' * 32}").mkdir()

    def write_second():
        with replacing_files(tmp_path, lambda _: False) as staging:
            (staging / "result").write_text("second")

    with replacing_files(tmp_path, lambda _: False) as staging:
        (staging / "result").write_text("first")
        (second := threading.Thread(target=write_second)).start()
        second.join(0.2)
    second.join()
    assert content(tmp_path) == {tmp_path / "result": b"second"}


@pytest.mark.parametrize("limit", [100, 2000, 5000])
def test_a_limit_on_file_size_is_named(limit, fit):
    resource = pytest.importorskip("resource")
    fit("--out", "warm")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        outcome = fit()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_one_line(outcome, 1, "run/model.pt: File too large; raise")
    assert not Path("run").exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("steps", [1, 1000])
def test_a_full_output_is_one_error(steps, fit, run, monkeypatch):
    fit()
    # Closing flushes, as Python does at its end, and would fail if anything were left to write.
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        outcome = run("forecast", "run", "series.csv", "--steps", steps)
    assert_one_line(outcome, 1, "standard output: No space left")


def test_a_fit_needs_neither_output_nor_error_stream(fit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert fit().status == 0
        sys.stdout.close()
        sys.stderr.close()
    assert Path("run/model.pt").exists()


@pytest.mark.parametrize("options", [{"novel": 1}, ["columns"], {"columns": 3}, {"transform": 3.5}])
def test_a_model_with_strange_reading_options_is_one_error(options, fit, run):
    fit()
    model = JGSE.load("run/model.pt")
    model.metadata_["reading_options"] = options
    model.save("run/model.pt")
    assert_one_line(run("forecast", "run", "series.csv"), 1, "error")


def test_a_folder_that_denies_writing_is_tried_once(fit, monkeypatch):
    attempts, real_open = [], os.open

    def deny(path, flags, *rest, **options):
        if not flags & (os.O_WRONLY | os.O_RDWR):
            return real_open(path, flags, *rest, **options)
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", deny)
    assert_one_line(fit(), 1, "Permission denied; choose another --out")
    assert len(attempts) == 1


@pytest.mark.parametrize("out", ["series.csv", "series.csv/run", "taken", "."])
def test_a_bad_folder_is_refused_before_the_fit(out, run, series, monkeypatch):
    Path("taken/edges.csv").mkdir(parents=True)
    series.to_csv("nodes.csv", index=False)
    monkeypatch.setattr(JGSE, "fit", raising(AssertionError("too late")))
    assert_one_line(run("fit", "nodes.csv", "--out", out), 1, out)


@pytest.mark.slow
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
@pytest.mark.slow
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
