"""Go on from an earlier answer, in place of screening, clustering and tuning anew."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from torchjgse.data.blocks import as_labels
from torchjgse.fit import criteria, screening
from torchjgse.fit.penalties.blocks import Blocks, pose_whole
from torchjgse.fit.penalties.shapes import shape_of
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Choice, Earlier, Task
from torchjgse.fit.tuned.candidates import Batch, Candidates
from torchjgse.fit.tuned.cutting import merge_associated
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.network import Coefficients
from torchjgse.notes import decided
from torchjgse.solvers.groups import linked
from torchjgse.solvers.result import Result

_FEW_EDGES = 0.5
"""With fewer edges a node, a tuned level is little more than the one that just kept out the noise
of its rows. Other rows' noise would pass it, so it is raised to the level that is usual."""


def is_left_open(settings: Settings) -> bool:
    """Return whether a dense fit was told no way to screen or to cut, so that it may `resume`."""
    wish = settings.subnetworks
    uncut = wish is None or (isinstance(wish, str) and wish == "auto")
    return settings.strategy == "dense" and settings.q in ("auto", None) and uncut


def resume(task: Task, earlier: Earlier) -> Candidates:
    """Pose all the nodes as one block, whose edges keep within subnetworks.

    Those are the earlier ones, joined wherever the data now show an association between them.
    """
    source, settings, start = task.source, task.settings, earlier.coefficients
    whole, blocks = pose_whole(source, settings), np.zeros(source.p, dtype=np.int64)
    if settings.subnetworks is not None:
        blocks = merge_associated(whole, as_labels("blocks", start.blocks, source.p))
    labels = torch.from_numpy(blocks).to(source.device)
    mask, share = (labels[:, None] == labels)[None], None
    if earlier.facts.q and settings.screens:
        # GIST would keep as many node pairs as the pilot links, and mostly the same.
        links = linked(whole.pilot.fit.B, whole.pilot.fit.precision)
        mask, share = mask & links, screening.share_linked([whole], [links]) or None
    part = _Resumed(whole.nodes, whole.posed.within(mask), whole.pilot, settings, earlier=start)
    batches, slots = [Batch(whole.nodes, share, part)], criteria.slots([source.p], source.lags)
    return Candidates(source, blocks, batches, batches, slots, share)


def keeps_levels(earlier: Earlier, candidates: Candidates) -> bool:
    """Return whether the earlier levels serve. Only an information criterion can be run again."""
    # Levels that were tuned within subnetworks are too low for the node pairs between them.
    joined = len(np.unique(candidates.blocks)) < len(np.unique(earlier.coefficients.blocks))
    return not ((earlier.retune or joined) and earlier.facts.criterion in ("bic", "ebic"))


def carried(earlier: Earlier, candidates: Candidates, settings: Settings) -> Choice:
    """Return the earlier choice, with its levels scaled to the lagged pairs that there are now."""
    source, (fitted, facts, _) = candidates.source, earlier
    ratio = _noise(source.n) / _noise(facts.worth or facts.n_pairs)
    levels = [ratio * (level or 0.0) for level in (facts.lambda_b, facts.lambda_omega)]
    for graph, edges in enumerate((len(fitted.drives()[0]), (fitted.Omega.nnz - source.p) / 2)):
        if edges < _FEW_EDGES * source.p and settings.tuned[graph]:
            pilot = candidates.tuned_on[0].pose(source, settings).pilot
            usual = shape_of(settings.penalty, settings.graphs).usual_levels(pilot)
            levels[graph] = max(levels[graph], usual[graph])
    pairs = zip(levels, settings.tuned, strict=True)
    b, omega = (level if tuned else 1.0 for level, tuned in pairs)
    notes = decided(f"The {settings.penalty} penalty is as it was tuned on earlier rows.")
    return Choice((b, omega), facts.criterion, facts.selection, notes)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Resumed(Blocks):
    """One block, whose fresh fits start from an earlier answer."""

    earlier: Coefficients

    def fit(self, levels: tuple[float, float], start: Result | None, **options: Any) -> Result:
        if start is None:
            B, Omega = (
                torch.from_numpy(matrix.toarray())[None].to(self.moments.yy)
                for matrix in (self.earlier.B, self.earlier.Omega)
            )
            start = replace(self.pilot.empty, B=B, precision=Omega, covariance=Omega.inverse())
        return super().fit(levels, start, **options)


def _noise(pairs: int) -> float:
    """Return how the level that an information criterion picks varies with the lagged pairs."""
    pairs = max(pairs, FEWEST_PAIRS)
    return math.sqrt(math.log(pairs) / pairs)
