"""A fit reads, replaces and removes only its own files in a checkpoint folder."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from torchjgse import JGSE, simulate
from torchjgse.fit.checkpoint import Checkpoint
from torchjgse.fit.work import Work

GIVEN = {"strategy": "tiled", "lambda_b": 0.15, "lambda_omega": 0.15}


def work(folder, data="a"):
    return Work(lambda: {"data": data}, folder, distributed=False, progress=False)


def fill(work, value, stage="fitting"):
    return work.map(stage, lambda number: value + number, [1, 1])


def content(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_fits_that_start_together_get_their_own_answers(tmp_path, monkeypatch):
    data = [simulate([8] * 3, 200, seed=seed).series for seed in (1, 2)]
    expected = [JGSE(**GIVEN).fit(series).jag_ for series in data]
    both_open, one_at_a_time, enter = threading.Barrier(2), threading.Lock(), Work.__enter__

    def enter_and_queue(self):
        enter(self)
        both_open.wait(60)
        one_at_a_time.acquire(timeout=60)
        return self

    monkeypatch.setattr(Work, "__enter__", enter_and_queue)
    monkeypatch.setattr(Work, "__exit__", lambda *_: one_at_a_time.release())
    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(lambda series: JGSE(**GIVEN, checkpoint=tmp_path).fit(series), data))
    for fit, jag in zip(fits, expected, strict=True):
        np.testing.assert_array_equal(fit.jag_, jag)


def test_each_of_two_fits_resumes_and_clears_only_its_own(tmp_path):
    checkpoint = Checkpoint(tmp_path)
    with work(checkpoint, "a") as first, work(tmp_path, "b") as second:
        assert (fill(first, 10), fill(second, 20)) == ([10, 11], [20, 21])
    with work(tmp_path, "a") as first:
        assert fill(first, 0) == [10, 11]
    checkpoint.clear()
    with work(tmp_path, "b") as second:
        assert fill(second, 0) == [20, 21]


def test_a_fit_goes_on_when_its_twin_has_cleared_up(tmp_path):
    checkpoint = Checkpoint(tmp_path / "shared")
    with work(checkpoint) as first, work(checkpoint.folder) as twin:
        fill(first, 10)
        checkpoint.clear()
        checkpoint.folder.rmdir()
        assert fill(twin, 10) == [10, 11]


def test_a_stage_that_comes_round_again_has_its_own_results(tmp_path):
    for values in ((10, 20), (0, 0)):
        with work(tmp_path) as passes:
            assert [fill(passes, value) for value in values] == [[10, 11], [20, 21]]


def test_other_files_are_neither_read_nor_touched(tmp_path):
    for name in ("epoch-3.pt", "fitting-0.pt", "fingerprint.pt", f"fingerprint.{'0' * 16}.pt"):
        torch.save(-1, tmp_path / name)
    mine, checkpoint = content(tmp_path), Checkpoint(tmp_path)
    with work(checkpoint) as first:
        assert fill(first, 10) == [10, 11]
    kept = content(tmp_path)
    with pytest.raises(ValueError, match="differs in data") as refusal, work(tmp_path, "b"):
        pass
    assert "delete" not in str(refusal.value) and content(tmp_path) == kept
    checkpoint.clear()
    assert content(tmp_path) == mine


def test_a_file_under_another_tasks_name_is_computed_again(tmp_path):
    with work(tmp_path) as first:
        fill(first, 10)
    source, target = sorted(tmp_path.glob("fitting-*"))
    target.write_bytes(source.read_bytes())
    with work(tmp_path) as second:
        assert fill(second, 50) == [10, 51]
