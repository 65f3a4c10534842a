"""Run the tasks of a long fit once each: shared among ranks, and kept across interruptions."""

import hashlib
import heapq
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import torch
import torch.distributed
from tqdm.auto import tqdm

from torchjgse import __version__
from torchjgse.files import PathLike
from torchjgse.fit.checkpoint import Checkpoint, differences
from torchjgse.solvers.threads import thread_map


class Work:
    """Tasks depend on the data and the settings alone, so any number of ranks gives one answer.

    Each rank saves its own results into ``checkpoint`` and reads what it finds there, so the folder
    may be shared between machines or not. Use it in a ``with`` statement, which opens the folder.
    ``fingerprint`` names all that the results depend on, and is called only if it is needed.
    """

    def __init__(
        self,
        fingerprint: Callable[[], dict[str, str]] = dict,
        checkpoint: PathLike | None = None,
        distributed: bool = False,
        progress: bool = False,
    ) -> None:
        if distributed and not torch.distributed.is_initialized():
            raise ValueError(
                "distributed=True needs a process group: start with torchrun, and call "
                "torch.distributed.init_process_group() first."
            )
        self.fingerprint, self.progress = fingerprint, progress
        self.checkpoint = (
            checkpoint if isinstance(checkpoint, Checkpoint | None) else Checkpoint(checkpoint)
        )
        self.rank = torch.distributed.get_rank() if distributed else 0
        self.ranks = torch.distributed.get_world_size() if distributed else 1
        self.resumed = 0
        self._passes: Counter[str] = Counter()

    def __enter__(self) -> Self:
        if self.checkpoint is not None or self.ranks > 1:
            self._claim({"version": __version__} | self.fingerprint())
        return self

    def __exit__(self, *_: object) -> None:
        """The checkpoint stays: only the caller knows when the fit has been saved."""

    def map(
        self,
        stage: str,
        task: Callable[[int], Any],
        costs: Sequence[float],
        *,
        threads: bool = False,
    ) -> list[Any]:
        """Return ``task(0)``, ``task(1)``, ... on every rank, as plain values on the host."""
        # A stage that comes round again must not resume from its own earlier pass.
        name = f"{stage}-{self._passes[stage]}" if self._passes[stage] else stage
        self._passes[stage] += 1
        results = self._saved(name, len(costs))
        finished = set().union(*self._gather(set(results)))
        self.resumed += len(finished)
        mine = share(
            [number for number in range(len(costs)) if number not in finished], costs, self.ranks
        )[self.rank]
        label = stage.capitalize()
        with tqdm(desc=label, total=len(mine), disable=not self.progress, leave=False) as bar:

            def run(number: int) -> None:
                results[number] = task(number)
                if self.checkpoint is not None:
                    self.checkpoint.save(f"{name}-{number}", results[number])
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
                with suppress(LookupError):  # It is then computed again.
                    results[number] = self.checkpoint.load(f"{stage}-{number}")
        return results

    def _claim(self, fingerprint: dict[str, str]) -> None:
        """Make sure that every rank, and the checkpoint, belong to this very fit."""
        for theirs in self._gather(fingerprint):
            if odd := differences(fingerprint, theirs):
                raise ValueError(f"The ranks differ in {', '.join(odd)}; give them all the same.")
        for odd in self._gather(self.checkpoint.open(fingerprint) if self.checkpoint else []):
            if odd:
                raise ValueError(
                    f"The checkpoint in {os.fspath(self.checkpoint or 'another rank')} was made "
                    f"from other data or settings (it differs in {', '.join(odd)}); restore "
                    "those, or give another checkpoint folder to start again."
                )


def share(tasks: Sequence[int], costs: Sequence[float], ranks: int) -> list[list[int]]:
    """Give each task, dearest first, to the rank with the least work so far."""
    loads = [(0.0, rank) for rank in range(ranks)]
    shares: list[list[int]] = [[] for _ in range(ranks)]
    for task in sorted(tasks, key=lambda task: -costs[task]):
        load, rank = loads[0]
        shares[rank].append(task)
        heapq.heapreplace(loads, (load + costs[task], rank))
    return shares


def digest(arrays: Iterable[np.ndarray | torch.Tensor]) -> str:
    """Return a hash of the shapes and the values of some arrays on the host."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(repr(array.shape).encode() + np.ascontiguousarray(array).tobytes())
    return total.hexdigest()
