"""Whether gaps are filled in. A fit and all that reads its series again must agree on that."""

import numpy as np

from torchjgse.adjust.grid import Timeline, ages_in
from torchjgse.data.sample import Sample
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.memory import chunks

_WORTH_FILLING = 0.02
"""Where gaps cost a smaller share of the lagged pairs, leaving those out loses next to nothing."""

_LONGEST_BRIDGE = 2
"""A fit fills in up to this many empty rows in a row. Across more, little of the past is left."""


def bridge_for(incomplete: str) -> int | None:
    """Return the most empty rows to fill in, or None if only complete rows are used."""
    return None if incomplete == "drop" else _LONGEST_BRIDGE


def worth_filling(sample: Sample, timeline: Timeline, bridge: int | None) -> bool:
    """Return whether partly observed rows are to be used."""
    if bridge is None or sample.n == sample.possible:
        return False
    seen = np.concatenate([~np.isnan(chunk).all(1) for chunk in chunks(sample.series)])
    usable = int((seen & (ages_in(timeline, seen, bridge) >= sample.lags)).sum())
    return usable >= FEWEST_PAIRS and usable - sample.n > _WORTH_FILLING * usable
