"""Pairs to fit on, and other pairs to score on. Each is a stretch of consecutive pairs."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from torchjgse.data.moments import Moments
from torchjgse.exceptions import quote_names
from torchjgse.pipeline.settings import Record
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.solvers.likelihood import diagonal


class Fold(NamedTuple):
    """Subnetworks posed on some pairs, with the moments of other pairs to score them on."""

    train: Subnetworks
    test: Moments


class Span(NamedTuple):
    """Score the pairs from ``first`` up to ``last``; train on those before, and perhaps after."""

    first: int
    last: int
    train_after: bool

    def train(
        self, read: Callable[[int, int], Moments], full: Moments, names: np.ndarray, record: Record
    ) -> Moments:
        """Return the training moments, given a way to ``read`` those of any stretch."""
        n = int(full.n.amax())
        stretches = [(0, self.first), (self.last if self.train_after else n, n)]
        parts = [read(first, last) for first, last in stretches if first < last]
        return _mend_constants(sum(parts[1:], parts[0]), full, names, record)


def _mend_constants(train: Moments, full: Moments, names: np.ndarray, record: Record) -> Moments:
    """Give a column that is constant in a fold its overall variance, and so no edge there."""
    flat_x, flat_y = diagonal(train.xx) <= 0, diagonal(train.yy) <= 0
    flat = flat_y | flat_x.unflatten(-1, (-1, train.p)).any(-2)
    if not bool(flat.any()):
        return train
    culprits = quote_names(names[flat.cpu().numpy().reshape(names.shape)])
    message = (
        f"Columns {culprits} are constant in one of the folds that tuning trains on. "
        "They got no edges there, and are fitted as usual on all the rows."
    )
    if message not in record.warnings:
        record.warnings.append(message)
    return replace(
        train,
        xx=train.xx + torch.diag_embed(diagonal(full.xx) * flat_x),
        yy=train.yy + torch.diag_embed(diagonal(full.yy) * flat_y),
    )
