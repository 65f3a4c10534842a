"""Lagged pairs to fit on, and others to score on. Each is a stretch of consecutive pairs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.data.source import Source
from torchjgse.exceptions import quote_names
from torchjgse.pipeline.choosing.criteria import held_out_deviance, held_out_errors
from torchjgse.pipeline.finding.candidates import Batch
from torchjgse.pipeline.notes import Notes, doubted
from torchjgse.pipeline.penalties.posed import NOISE_FLOOR
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.solvers.likelihood import diagonal
from torchjgse.solvers.result import Result


class Fold(NamedTuple):
    """Subnetworks posed on some pairs, with the moments of other pairs to score them on.

    ``variances`` are the nodes' over all the pairs, which are the units of their squared errors.
    """

    train: Subnetworks
    test: Moments
    variances: Tensor
    notes: Notes = Notes()


class Span(NamedTuple):
    """Score the pairs from ``first`` up to ``last``; train on those before, and perhaps after."""

    first: int
    last: int
    train_after: bool

    def folds(self, source: Source, batches: list[Batch], full: list[Subnetworks]) -> list[Fold]:
        """Pose each batch anew on the training pairs. ``full`` has them posed on all.

        They are screened again too, as a pattern chosen on the held-out pairs would flatter dense
        fits.
        """
        nodes = [batch.nodes for batch in batches]
        stretches = [(0, self.first), (self.last if self.train_after else source.n, source.n)]
        pieces = [source.read(nodes, first, last) for first, last in stretches if first < last]
        tests, folds = source.read(nodes, self.first, self.last), []
        for batch, part, test, *own in zip(batches, full, tests, *pieces, strict=True):
            train, notes = _mend_constants(sum(own[1:], own[0]), part, source)
            folds.append(
                Fold(batch.pose_on(train, part.settings), test, diagonal(part.moments.yy), notes)
            )
        return folds


def deviance(fits: Sequence[Result], folds: Sequence[Fold]) -> float:
    """Return the held-out deviance of a fit to each fold."""
    pairs = zip(fits, folds, strict=True)
    return sum(held_out_deviance(fit, fold.train.moments, fold.test) for fit, fold in pairs)


def forecast_error(transitions: Sequence[Tensor], folds: Sequence[Fold]) -> float:
    """Return the mean squared one-step error of a B for each fold, in units of the variances."""
    total = 0.0
    for B, (train, test, variances, _) in zip(transitions, folds, strict=True):
        errors = diagonal(held_out_errors(B, train.moments, test)) / variances
        total += float((test.n[..., None] * errors * test.real).sum())
    return max(total / _cells(folds), NOISE_FLOOR)


def forecast_deviance(transitions: Sequence[Tensor], folds: Sequence[Fold]) -> float:
    """Return `forecast_error` on the scale of a deviance, on which the search judges its steps."""
    return _cells(folds) * math.log(forecast_error(transitions, folds))


def _cells(folds: Sequence[Fold]) -> float:
    return sum(float((fold.test.n[..., None] * fold.test.real).sum()) for fold in folds)


def _mend_constants(train: Moments, full: Subnetworks, source: Source) -> tuple[Moments, Notes]:
    """Give a column that is constant in a fold its overall variance, and so no edge there."""
    flat_x, flat_y = diagonal(train.xx) <= 0, diagonal(train.yy) <= 0
    flat = flat_y | flat_x.unflatten(-1, (-1, train.p)).any(-2)
    if not bool(flat.any()):
        return train, Notes()
    mended = replace(
        train,
        xx=train.xx + torch.diag_embed(diagonal(full.moments.xx) * flat_x),
        yy=train.yy + torch.diag_embed(diagonal(full.moments.yy) * flat_y),
    )
    return mended, doubted(
        f"Columns {quote_names(source.labels[full.nodes[flat].cpu().numpy()])} are constant in one "
        "of the folds that tuning trains on. They got no edges there, and are fitted as usual on "
        "all the rows."
    )
