"""The scripts behind the figures in the manual run, in their quick modes."""

import runpy
import sys
from pathlib import Path

import pytest

from benchmarks import processes

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        assert not runpy.run_path(str(SCRIPTS / script))["main"]()
        return capsys.readouterr().out

    return run


@pytest.mark.slow
def test_the_papers_simulations(run):
    output = run("reproduce_paper.py", "--quick")
    assert output.count("###") == 5 and output.count("skipped") == 7


@pytest.mark.slow
def test_the_papers_applications(run, shared):
    names = ["sp500-clusters", "sp500-rolling", "nasdaq-rolling", "nasdaq-hubs", "netsim", "dream4"]
    output = run("reproduce_paper.py", shared / "data", "--quick", "--only", *names)
    assert output.count("###") == 6 and "nan" not in output


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmark reads POSIX resource usage")
@pytest.mark.slow
def test_the_benchmark_runs_a_peer_and_skips_a_missing_one(run, monkeypatch):
    monkeypatch.setattr(processes, "installed", lambda name: name not in processes.R_PEERS)
    output = run("benchmark.py", "--quick", "--only", "flog", "batch", "gist", "cold")
    assert "| MRCE |  |  |  | skipped" in output and "| scikit-learn | " in output
    assert "failed" not in output


@pytest.mark.slow
def test_the_device_benchmark(run):
    assert run("benchmark_device.py", "--device", "cpu", "--nodes", 20).count("0e+00") == 6


def test_the_step_benchmark(run):
    output = run("benchmark_step.py", "--nodes", 16, "--sparse-nodes", 30, "--epochs", 1)
    assert "| 16 |" in output and "| GIST |" in output


@pytest.mark.slow
def test_the_measures_of_adjusting(run):
    output = run("measure_adjusting.py", "simulated", "--quick", "--seeds", 1)
    assert "| 3 factors |" in output and "nan" not in output
