"""Decide what to do about missing values, and say what was done."""

import numpy as np

from torchjgse.adjust.grid import Grid
from torchjgse.adjust.overlap import Apart
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.data.sample import Sample
from torchjgse.exceptions import DataWarning, quote_names, warn
from torchjgse.io import checks
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.notes import Notes, decided, doubted

_SCARCE = 0.2
"""A column with a smaller share of its cells says little about its edges."""


def explain_filling(sample: Sample, panel: AdjustedPanel, grid: Grid, apart: Apart | None) -> Notes:
    """Say what was filled in, and what the data are silent about."""
    notes = decided(
        f"Filled in {grid.holes:,} missing cells ({1 - panel.observed:.1%}) under the model, "
        f"taking them to be missing at random. That uses {len(panel.rows):,} of "
        f"{sample.possible:,} lagged pairs, of which {sample.n:,} are complete; together they are "
        f"worth {panel.n:,}."
    )
    shares = 1 - grid.missing.sum(1).cpu().numpy() / (grid.ages >= 0).sum()
    if (scarce := shares < _SCARCE).any():
        notes += doubted(
            f"Columns {quote_names(sample.labels[scarce])} have under {_SCARCE:.0%} of their "
            "values, so most of their edges cannot be seen."
        )
    if apart is not None:
        more = f" (and so were {apart.count - 1:,} more pairs)" if apart.count > 1 else ""
        names = quote_names(sorted(sample.labels[list(apart.example)]))
        notes += doubted(
            f"Columns {names} were never seen together{more}, so they get no dependence: the data "
            "say nothing about one."
        )
    return notes


def explain_dropping(sample: Sample) -> Notes:
    """Say how many lagged pairs were left out, and refuse if too few are left."""
    used, possible = sample.n, sample.possible
    if used == possible:
        return Notes()
    if used < max(possible / 2, FEWEST_PAIRS):
        lost = f"Only {used} of {possible} lagged pairs have no missing value"
        blame = checks.blame_for_gaps(sample.series, sample.labels[np.argsort(sample.order)])
        if used < FEWEST_PAIRS:
            raise ValueError(f"{lost}, and at least {FEWEST_PAIRS} are needed. {blame}")
        warn(f"{lost}. {blame}", DataWarning)
    return decided(
        f"Left out the {possible - used:,} of {possible:,} lagged pairs that have a gap."
    )
