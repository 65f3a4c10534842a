"""Pose a problem from an earlier answer, in place of screening and clustering anew."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.blocks import as_labels
from torchjgse.data.moments import Moments
from torchjgse.data.source import Source
from torchjgse.network import Coefficients
from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.finding import dense, screening
from torchjgse.pipeline.finding.candidates import Batch, Candidates
from torchjgse.pipeline.finding.cutting import merge_associated
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.groups import linked
from torchjgse.solvers.result import Result


def is_left_open(settings: Settings) -> bool:
    """Return whether the user named no way to screen or to cut, so that `resume` may be used."""
    wish = settings.subnetworks
    return settings.q in ("auto", None) and (
        wish is None or (isinstance(wish, str) and wish == "auto")
    )


def resume(
    source: Source, earlier: Coefficients, screens: bool, settings: Settings
) -> tuple[Candidates, np.ndarray]:
    """Return all the nodes posed as one block, and the subnetworks that its edges keep within.

    Those are the ``earlier`` ones, joined wherever the data now show an association between them.
    """
    whole, one_block = dense.pose_whole(source, settings), np.zeros(source.p, dtype=np.int64)
    blocks = one_block
    if settings.subnetworks is not None:
        blocks = merge_associated(whole, as_labels("blocks", earlier.blocks, source.p))
    labels = torch.from_numpy(blocks).to(source.device)
    mask, share = (labels[:, None] == labels)[None], None
    if screens:  # GIST would keep as many node pairs as the pilot links, and mostly the same.
        links = linked(whole.pilot.fit.B, whole.pilot.fit.precision)
        mask, share = mask & links, screening.share_linked([whole], [links]) or None
    part = _Resumed(whole.nodes, whole.posed.within(mask), whole.pilot, settings, earlier)
    batches, slots = [Batch(whole.nodes, share, part)], criteria.slots([source.p], source.lags)
    return Candidates(source, one_block, batches, batches, slots, share), blocks


@dataclass(frozen=True, eq=False)
class _Resumed(Subnetworks):
    """One block, whose fresh fits start from an earlier answer."""

    earlier: Coefficients

    def _keeps_to_mask(self, penalty: str) -> bool:
        return True  # It holds the subnetworks too.

    def fit(
        self, penalty: str, levels: tuple[float, float], start: Result | None, **options: Any
    ) -> Result:
        if start is None:
            B, Omega = (
                torch.from_numpy(matrix.toarray())[None].to(self.moments.yy)
                for matrix in (self.earlier.B, self.earlier.Omega)
            )
            start = replace(self.pilot.empty, B=B, precision=Omega, covariance=Omega.inverse())
        return super().fit(penalty, levels, start, **options)


@dataclass(frozen=True, eq=False)
class Whole:
    """A `Source` whose rows are gone, so that it has no stretches to hold out."""

    moments: Moments
    labels: np.ndarray

    @property
    def p(self) -> int:
        return self.moments.p

    @property
    def lags(self) -> int:
        return self.moments.lags

    @property
    def n(self) -> int:
        return int(self.moments.n)

    @property
    def device(self) -> torch.device:
        return self.moments.n.device

    def read(
        self, batches: Sequence[Tensor], first: int = 0, last: int | None = None
    ) -> list[Moments]:
        assert first == 0 and last is None
        return [self.moments.select(nodes) for nodes in batches]
