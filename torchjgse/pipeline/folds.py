"""Earlier pairs to fit on, and later ones to score on."""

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


def mend_constants(train: Moments, full: Moments, names: np.ndarray, record: Record) -> Moments:
    """Give a column that is constant in a fold its variance over all pairs, and so no edge there."""
    flat_x, flat_y = diagonal(train.xx) <= 0, diagonal(train.yy) <= 0
    flat = flat_y | flat_x.unflatten(-1, (-1, train.p)).any(-2)
    if not bool(flat.any()):
        return train
    message = (
        f"Columns {quote_names(names[flat.cpu().numpy().reshape(names.shape)])} are constant in the earlier rows that "
        "tuning trains on. They got no edges there, and are fitted as usual on all the rows."
    )
    if message not in record.warnings:
        record.warnings.append(message)
    return replace(
        train,
        xx=train.xx + torch.diag_embed(diagonal(full.xx) * flat_x),
        yy=train.yy + torch.diag_embed(diagonal(full.yy) * flat_y),
    )
