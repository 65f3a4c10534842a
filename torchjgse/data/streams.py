"""Turn a stream of chunks, such as a ``DataLoader``, into lagged pairs."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
import torch
from torch import Tensor
from torch.utils.data import DataLoader, RandomSampler, default_collate

from torchjgse.data.layout import lagged_pairs
from torchjgse.data.series import Run, as_runs, as_tensor
from torchjgse.exceptions import DataWarning, warn
from torchjgse.memory import chunks

_HOW_TO_PASS_WINDOWS = (
    "Pass the series itself, or a pair (X, Y) of two dimensions for each batch of windows w: "
    "(w[:, :-1].flip(1).flatten(1), w[:, -1]) predicts each window's last row from the others."
)


def pairs_in(source: Iterable[Any], lags: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield the X and Y in chunks that are pairs already, or consecutive rows of one series."""
    tail, warned = None, False
    for number, tables in enumerate(_alike(source)):
        _check_loader(source, tables)
        if len(tables) != 1:
            yield from _pieces_of_pairs([runs[0] for runs in tables])
            continue
        if number and not warned and (warned := _overlap(tables[0][0])):
            warn(
                "The chunks look like batches of overlapping windows, but their first dimension "
                f"is taken for separate networks, each continued by the next chunk. "
                f"{_HOW_TO_PASS_WINDOWS}",
                DataWarning,
            )
        for after_gap, run in enumerate(tables[0]):
            tail = None if after_gap else tail
            for piece in map(as_tensor, chunks(run)):
                rows = piece if tail is None else torch.cat([tail, piece], -2)
                # A view would keep the chunk alive, and change if the source refills its buffer.
                tail = rows[..., -lags:, :].clone()
                if rows.shape[-2] > lags:
                    yield lagged_pairs(rows, lags)


def _pieces_of_pairs(tables: list[Run]) -> Iterator[tuple[Tensor, Tensor]]:
    X, Y = tables[0], tables[-1]
    if len(tables) != 2 or X.shape[:-1] != Y.shape[:-1] or X.shape[-1] % Y.shape[-1]:
        raise ValueError(
            "Pairs must be X of shape (..., n, lags * p) and Y of shape (..., n, p), got "
            f"{', '.join(str(tuple(table.shape)) for table in tables)}."
        )
    start = 0
    for piece in map(as_tensor, chunks(X)):
        yield piece, as_tensor(Y[..., start : (start := start + piece.shape[-2]), :])


def _alike(source: Iterable[Any]) -> Iterator[list[list[Run]]]:
    """Yield the runs of each table in each chunk, having checked their columns."""
    first = None
    for number, chunk in enumerate(source):
        parts = list(chunk) if isinstance(chunk, list | tuple) else [chunk]
        if len(parts) > 1:  # X and Y match row by row, so an index must not cut or sort them.
            parts = [p.reset_index(drop=True) if isinstance(p, pd.DataFrame) else p for p in parts]
        tables = [as_runs(part) for part in parts]
        columns = [(runs[0].shape[:-2], runs[0].shape[-1], names) for runs, names in tables]
        if columns != (first := first or columns):
            hint = f" {_HOW_TO_PASS_WINDOWS}" if tables[0][0][0].ndim > 2 else ""
            raise ValueError(
                f"Chunk {number} does not have the columns of chunk 0, in the same order; "
                f"chunks may differ in length only.{hint}"
            )
        yield [runs for runs, _ in tables]


def _check_loader(source: Iterable[Any], tables: list[list[Run]]) -> None:
    stacks = isinstance(source, DataLoader) and source.collate_fn is default_collate
    if stacks and (shape := tables[0][0].shape)[2:]:
        raise ValueError(
            f"The DataLoader stacks windows into chunks of shape {tuple(shape)}, which would be "
            f"read as {shape[0]} networks. {_HOW_TO_PASS_WINDOWS}"
        )
    if len(tables) == 1 and isinstance(getattr(source, "sampler", None), RandomSampler):
        raise ValueError(
            "The rows of a series must come in time order; set shuffle=False on the "
            "DataLoader, or let it yield (X, Y) pairs."
        )


def _overlap(chunk: Run) -> bool:
    """Return whether the second item of a chunk starts with the later rows of the first."""
    if chunk.ndim != 3 or len(chunk) < 2:
        return False
    first, second = as_tensor(chunk[:2])
    # The last row is left out, as one row alone may be the same by chance.
    shifts = (first[1:-1] == second[:1]).all(-1).nonzero()[:1, 0] + 1
    return any(torch.equal(first[shift:], second[:-shift]) for shift in shifts.tolist())
