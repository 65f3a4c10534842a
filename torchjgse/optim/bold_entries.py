"""Let new pairs into GIST's pattern on mini-batches.

A pair gets in only by outgrowing a kept one within a step, which damped steps never allow: the
pattern would freeze short of the one that `GIST.solve` finds.
"""

import torch
from torch import Tensor

from torchjgse.optim.line_search import Move
from torchjgse.optim.losses import Point
from torchjgse.solvers.likelihood import spread

_DOUBLINGS = 8
"""New pairs try steps from 1 to 128 times the damped one, in turn.

These fade with the damping, or the noise in one batch's curvature would swap near ties for ever.
"""


def with_bold_entries(move: Move, start: Point, turn: int) -> Move:
    """Lengthen the first trial of a search for the entries that are zero at ``start``."""
    trials: list[Tensor] = []

    def threshold(point: Point, step: Tensor) -> Point:
        trials.append(step)
        factor = torch.ones_like(step).masked_fill(step == trials[0], 2 ** (turn % _DOUBLINGS))
        B, Omega = (
            new.where(old != 0, new * spread(factor, new))
            for new, old in zip(point[:2], start[:2], strict=True)
        )
        return move.threshold(Point(B, Omega, point.intercept), step)

    return move._replace(threshold=threshold)
