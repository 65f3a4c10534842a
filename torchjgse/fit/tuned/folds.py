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
from torchjgse.fit.criteria import held_out_deviance, held_out_errors
from torchjgse.fit.penalties.blocks import Blocks
from torchjgse.fit.penalties.posed import NOISE_FLOOR
from torchjgse.fit.tuned.candidates import Batch
from torchjgse.notes import Notes, doubted
from torchjgse.solvers.likelihood import diagonal
from torchjgse.solvers.result import Result


class Fold(NamedTuple):
    """Subnetworks posed on some pairs, with the moments of other pairs to score them on.

    ``variances`` are the nodes' over all the pairs, which are the units of their squared errors.
    """

    train: Blocks
    test: Moments
    variances: Tensor
    notes: Notes = Notes()


def fold_before(
    source: Source, batches: list[Batch], full: list[Blocks], scored: tuple[int, int]
) -> list[Fold]:
    """Pose each batch anew on the pairs before those ``scored``. ``full`` has them posed on all.

    They are screened again too, as a pattern chosen on the held-out pairs would flatter dense fits.
    """
    nodes, folds = [batch.nodes for batch in batches], []
    trains, tests = source.read(nodes, 0, scored[0]), source.read(nodes, *scored)
    for batch, part, train, test in zip(batches, full, trains, tests, strict=True):
        train, notes = _mend_constants(train, part, source)
        variances = diagonal(part.moments.yy)
        folds.append(Fold(batch.pose_on(train, part.settings), test, variances, notes))
    return folds


def deviance(fits: Sequence[Result], folds: Sequence[Fold]) -> float:
    """Return the held-out deviance of a fit to each fold."""
    pairs = zip(fits, folds, strict=True)
    return sum(held_out_deviance(fit, fold.train.moments, fold.test) for fit, fold in pairs)


def forecast_deviance(fits: Sequence[Result], folds: Sequence[Fold]) -> float:
    """Return the mean squared one-step error, in units of the variances, as a deviance."""
    total = cells = 0.0
    for fit, (train, test, variances, _) in zip(fits, folds, strict=True):
        errors = diagonal(held_out_errors(fit.B, train.moments, test)) / variances
        counts = test.n[..., None] * test.real
        total, cells = total + float((counts * errors).sum()), cells + float(counts.sum())
    return cells * math.log(max(total / cells, NOISE_FLOOR))


def _mend_constants(train: Moments, full: Blocks, source: Source) -> tuple[Moments, Notes]:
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
