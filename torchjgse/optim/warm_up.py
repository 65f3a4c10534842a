"""Raise the penalty on B from zero, where it would cut an encoder off from its gradient.

An encoder's gradient passes through B. A new encoder's outputs predict little, so the whole
penalty keeps B at zero, and then the encoder never learns.
"""

from typing import Any

import torch

from torchjgse.exceptions import FitWarning, warn
from torchjgse.optim.line_search import Move
from torchjgse.optim.losses import Evaluation
from torchjgse.optim.packing import Packing

_CLEAR_MARGIN = 2.0
"""If some entry of B would survive this many times the penalty, there is no warm-up."""

_FEWEST_STEPS, _MOST_STEPS = 40, 320
"""The lengths of a warm-up at its fast and at its slow pace.

The pace is slow while some output of the encoder drives nothing, so that the encoder can catch up.
"""


def warmed_up(move: Move, start: Evaluation, packing: Packing, state: dict[str, Any]) -> Move:
    """Return the move in B behind an encoder, with the share of its penalty that is due."""
    empty = not bool(start.point.B.any())
    if "warm_up" not in state and not (empty and _would_stay_empty(move, start)):
        return move
    in_use = torch.cat([part.B.any(-1).flatten() for part in packing.split(start.point)])
    behind = "warm_up" in state and not bool(in_use.all())
    progress = state.get("warm_up", 0) + 1 / (_MOST_STEPS if behind else _FEWEST_STEPS)
    state["warm_up"] = min(progress, 1.0)
    if progress >= 1:
        if empty and not state.get("warned_of_empty"):
            state["warned_of_empty"] = True
            warn(
                "lambda_b keeps all of B at zero, so that the encoder gets no gradient; lower it, "
                "or normalise the encoder's outputs.",
                FitWarning,
            )
        return move
    # A square spends more steps on the low penalties, under which the encoder learns fastest.
    share, threshold, penalty = progress**2, move.threshold, move.penalty
    return move._replace(
        threshold=lambda point, step: threshold(point, step * share),
        penalty=None if penalty is None else lambda point: share * penalty(point),
    )


def _would_stay_empty(move: Move, start: Evaluation) -> bool:
    margin = torch.full_like(start.loss, _CLEAR_MARGIN).to(start.point.B)
    return not bool(move.threshold(start.point._replace(B=start.gradient("B")), margin).B.any())
