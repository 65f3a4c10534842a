"""Search the shapes that fit B and Omega together, and tell where they would mislead."""

from collections.abc import Callable
from functools import partial
from typing import Any

from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.choosing.folds import Fold
from torchjgse.pipeline.choosing.search import LevelSearch
from torchjgse.pipeline.choosing.trials import Trials

_MOST_JOINT_INFLATION = 15
"""If the others' noise leaves less of a node's than one part in so many, even in the shrunken
pilot, the joint likelihood chases that identity. Factors and simulations stay below 6."""


def explore_joint(trials: Trials, ending: str = "") -> dict[str, LevelSearch]:
    """Search adaptive and, at one lag, l1. At more, l1 spreads each drive over several lags.

    The folds on which they will be compared are cut meanwhile. The longest jobs start first.
    """

    def cut_folds() -> list[Fold]:
        return trials.held_out if trials.predictive else trials.quarters

    one_lag = trials.candidates.source.lags == 1
    adaptive, l1 = (partial(trials.explore, shape + ending) for shape in ("adaptive", "l1"))
    jobs: list[Callable[[], Any]] = [*[l1] * one_lag, cut_folds, adaptive]
    done = trials.map(lambda job: job(), jobs)
    return {"adaptive" + ending: done[-1]} | ({"l1" + ending: done[0]} if one_lag else {})


def is_nearly_singular(trials: Trials) -> bool:
    """Return whether some node's noise nearly follows from the others'."""
    return trials.settings.graphs == "joint" and any(
        float(criteria.inflation(part.pilot.fit).amax()) > _MOST_JOINT_INFLATION
        for part in trials.parts
    )
