"""Refuse series that cannot be fitted, and warn of those that are probably not what was meant."""

from torchjgse.io.checks.mistakes import are_windows, warn_of_constant_runs, warn_of_mistakes
from torchjgse.io.checks.unit_roots import has_unit_root
from torchjgse.io.checks.unusable import (
    FEWEST_PAIRS,
    blame_for_gaps,
    complete_pairs,
    refuse_unusable,
)

__all__ = [
    "FEWEST_PAIRS",
    "are_windows",
    "blame_for_gaps",
    "complete_pairs",
    "has_unit_root",
    "refuse_unusable",
    "warn_of_constant_runs",
    "warn_of_mistakes",
]
