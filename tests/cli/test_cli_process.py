"""What only a process of its own can show."""

import os
import subprocess
import sys

import pytest

from torchjgse import __version__


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_help_imports_nothing_heavy():
    result = python(
        """
import sys
from torchjgse.cli import main

assert main(["--version"]) == 0
for command in ([], ["fit"], ["forecast"], ["report"], ["demo"]):
    assert main([*command, "--help"]) == 0
assert not {"torch", "pandas", "sklearn", "numpy", "matplotlib"} & set(sys.modules)
"""
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(f"torchjgse {__version__}\n")
    assert result.stdout.count("usage: torchjgse") == 5


def test_a_broken_pipe_is_quiet(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "torchjgse", "--version"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.slow
def test_without_matplotlib_only_the_report_is_missing(tmp_path):
    result = python(
        """
import sys
sys.modules["matplotlib"] = None
from torchjgse.cli import main

assert main(["demo"]) == 0
assert main(["report", "torchjgse-demo"]) == 1
assert main(["fit", "not-even-read.csv", "--out", "run", "--report"]) == 1
""",
        cwd=tmp_path,
    )
    assert result.returncode == 0, result.stderr
    assert "torchjgse[plot]" in result.stdout
    assert ["torchjgse[plot]" in line for line in result.stderr.splitlines()] == [True, True]
    assert (tmp_path / "torchjgse-demo/edges.csv").exists()
