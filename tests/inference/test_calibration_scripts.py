"""The scripts behind docs/evidence.md run, in their quick modes."""

import sys

import pytest

import calibrate_edges
import calibrate_intervals


@pytest.mark.parametrize("script", [calibrate_edges, calibrate_intervals])
@pytest.mark.slow
def test_a_quick_run_prints_a_table(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["script", "--quick"])
    script.main()
    output = capsys.readouterr().out
    assert "| 8 | " in output and "nan" not in output
