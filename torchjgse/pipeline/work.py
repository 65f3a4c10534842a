"""Run the tasks of a long fit once each: shared among ranks, and kept across interruptions."""

import hashlib
import heapq
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.distributed

from torchjgse import __version__
from torchjgse.data.sample import Sample
from torchjgse.data.series import chunks
from torchjgse.files import PathLike, load_plain, save_plain
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.threads import thread_map


class Work:
    """Tasks depend on the data and the settings alone, so any number of ranks gives one answer.

    Each rank saves its own results into ``checkpoint`` and reads what it finds there, so the folder
    may be shared between machines or not.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        settings: Settings,
        checkpoint: PathLike | None,
        distributed: bool,
    ) -> None:
        if distributed and not torch.distributed.is_initialized():
            raise ValueError(
                "distributed=True needs a process group: start with torchrun, and call "
                "torch.distributed.init_process_group() first."
            )
        self.settings = settings
        self.checkpoint = None if checkpoint is None else Path(checkpoint)
        self.rank = torch.distributed.get_rank() if distributed else 0
        self.ranks = torch.distributed.get_world_size() if distributed else 1
        self.resumed = 0
        if checkpoint is not None or distributed:
            self._claim(_fingerprint(samples, settings))

    def map(
        self,
        stage: str,
        task: Callable[[int], Any],
        costs: Sequence[float],
        *,
        threads: bool = False,
    ) -> list[Any]:
        """Return ``task(0)``, ``task(1)``, ... on every rank, as plain values on the host."""
        results = self._saved(stage, len(costs))
        finished = set().union(*self._gather(set(results)))
        self.resumed += len(finished)
        mine = share(
            [number for number in range(len(costs)) if number not in finished], costs, self.ranks
        )[self.rank]
        with self.settings.bar(stage.capitalize(), total=len(mine)) as bar:

            def run(number: int) -> None:
                results[number] = task(number)
                if self.checkpoint is not None:
                    save_plain(results[number], self.checkpoint / f"{stage}-{number}.pt")
                bar.update()

            thread_map(run, mine, parallel=threads)
        for theirs in self._gather(results):
            results |= theirs
        return [results[number] for number in range(len(costs))]

    def _gather(self, value: Any) -> list[Any]:
        values = [value] * self.ranks
        if self.ranks > 1:
            torch.distributed.all_gather_object(values, value)
        return values

    def _saved(self, stage: str, count: int) -> dict[int, Any]:
        results: dict[int, Any] = {}
        if self.checkpoint is not None:
            for number in range(count):
                with suppress(FileNotFoundError, ValueError):  # It is then computed again.
                    results[number] = load_plain(self.checkpoint / f"{stage}-{number}.pt")
        return results

    def _claim(self, fingerprint: dict[str, str]) -> None:
        """Make sure that every rank, and the checkpoint, belong to this very fit."""
        saved = fingerprint
        if self.checkpoint is not None:
            self.checkpoint.mkdir(parents=True, exist_ok=True)
            label = self.checkpoint / "fingerprint.pt"
            if any(self.checkpoint.glob("*-*.pt")):
                saved = load_plain(label) if label.exists() else {}
        for own, found in self._gather((fingerprint, saved)):
            if odd := [key for key in fingerprint if own[key] != fingerprint[key]]:
                raise ValueError(f"The ranks differ in {', '.join(odd)}; give them all the same.")
            if odd := [key for key in fingerprint if found.get(key) != fingerprint[key]]:
                raise ValueError(
                    f"The checkpoint in {self.checkpoint} was made from other data or settings "
                    f"(it differs in {', '.join(odd)}); restore those, or delete it to start again."
                )
        if self.checkpoint is not None:
            save_plain(fingerprint, label)


def share(tasks: Sequence[int], costs: Sequence[float], ranks: int) -> list[list[int]]:
    """Give each task, dearest first, to the rank with the least work so far."""
    loads = [(0.0, rank) for rank in range(ranks)]
    shares: list[list[int]] = [[] for _ in range(ranks)]
    for task in sorted(tasks, key=lambda task: -costs[task]):
        load, rank = loads[0]
        shares[rank].append(task)
        heapq.heapreplace(loads, (load + costs[task], rank))
    return shares


def _fingerprint(samples: Sequence[Sample], settings: Settings) -> dict[str, str]:
    def digest(arrays: Any) -> str:
        total = hashlib.sha256()
        for array in arrays:
            total.update(repr(array.shape).encode() + np.ascontiguousarray(array).tobytes())
        return total.hexdigest()

    scaler = samples[0].scaler
    parts = {
        "version": __version__,
        "data": digest(chunk for sample in samples for chunk in chunks(sample.series)),
        "lags": repr(samples[0].lags),
        # Not the fitted values, whose last bits may differ from one machine to the next.
        "robust or standardize": repr((len(scaler.knots), bool((scaler.scale == 1).all()))),
    }
    for name in (field.name for field in fields(settings) if field.name != "progress"):
        value = getattr(settings, name)
        value = value.cpu().numpy() if isinstance(value, torch.Tensor) else value
        parts[name] = digest([value]) if isinstance(value, np.ndarray) else repr(value)
    return parts
