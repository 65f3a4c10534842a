"""Which edges are worth fitting: all that a dense and a tiled fit differ in."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from torch import Tensor

from torchjgse.data.blocks import batch_blocks, gather, members
from torchjgse.data.moments import Moments
from torchjgse.data.source import Source
from torchjgse.fit import criteria, screening
from torchjgse.fit.penalties.blocks import Blocks
from torchjgse.fit.settings import Settings
from torchjgse.fit.tuned.sparse import Listed
from torchjgse.notes import Notes
from torchjgse.solvers.groups import linked


@dataclass(frozen=True, eq=False)
class Batch:
    """Padded blocks, of whose node pairs screening keeps a ``share``; None is all.

    Finding them may have posed them already, ``screened`` or ``unscreened``. That work is kept.
    """

    nodes: Tensor
    share: float | None = None
    screened: Blocks | None = None
    unscreened: Blocks | None = None

    def pose(self, source: Source, settings: Settings) -> Blocks:
        """Return the blocks posed on all the lagged pairs."""
        if self.screened:
            return self.screened
        part = self.unscreened or Blocks.pose(self.nodes, source.read([self.nodes])[0], settings)
        return screening.screened(part, self.share)

    def pose_on(self, moments: Moments, settings: Settings) -> Blocks:
        """Return the blocks posed on a fold's moments, and screened anew.

        An automatic share is that of the pilot's links, which then stand in for GIST's.
        """
        part = Blocks.pose(self.nodes, moments, settings)
        if self.share and settings.q == "auto":
            return part.screened(linked(part.pilot.fit.B, part.pilot.fit.precision))
        return screening.screened(part, self.share)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The subnetworks, and how far each is screened.

    Attributes
    ----------
    source
        Where their moments are read.
    blocks
        Each node's subnetwork.
    batches
        Every subnetwork, once.
    tuned_on
        Those that the penalties are tuned on.
    slots
        How many entries of B and of Omega could have been edges there, for the extended BIC.
    q
        The share of all node pairs that screening keeps.
    left_out
        The share of the clear association that lies between subnetworks, where it was measured.
    lists
        In place of any batches, the sparse candidates of a network that is too large for them.
    """

    source: Source
    blocks: np.ndarray
    batches: list[Batch]
    tuned_on: list[Batch]
    slots: tuple[int, int]
    q: float | None = None
    left_out: float | None = None
    notes: Notes = field(default_factory=Notes)
    lists: Listed | None = None

    @classmethod
    def within(cls, source: Source, whole: Blocks, blocks: np.ndarray, mask: Tensor | None) -> Self:
        """Return the node pairs of ``whole`` that are in one of the ``blocks`` and in ``mask``."""
        batches = []
        for nodes in batch_blocks(members(blocks), source.device):
            part, share = whole.cut(nodes) if blocks.any() else whole, None
            if mask is not None:
                own = gather(mask, nodes)
                part, share = part.screened(own), screening.share_linked([part], [own])
            batches.append(Batch(nodes, share, part))
        # Screening and cutting looked at the data, so every entry still counts as a possible edge.
        return cls(source, blocks, batches, batches, criteria.slots([source.p], source.lags))
