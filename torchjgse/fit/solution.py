"""What a method of estimation is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from torchjgse.data.source import SeriesSource
from torchjgse.fit.settings import Settings
from torchjgse.fit.work import Work
from torchjgse.network import Coefficients, Network, Provenance
from torchjgse.notes import Notes


class Earlier(NamedTuple):
    """A fit of similar rows, whose choices are kept unless they are to be made again."""

    coefficients: Coefficients
    facts: Provenance
    retune: bool = False

    @classmethod
    def of(cls, network: Network, order: np.ndarray, retune: bool = False) -> Self:
        """Take a network, with its nodes in ``order``."""
        return cls(network.standardized.select(order), network.provenance or Provenance(), retune)


class Task(NamedTuple):
    """Rows that need no more adjusting, with all that says how to fit them."""

    source: SeriesSource
    settings: Settings
    work: Work
    validation: SeriesSource | None = None
    earlier: Earlier | None = None


@dataclass(frozen=True, eq=False)
class Choice:
    """The levels of the penalties. One that was given is 1, and ``criterion`` None if both were."""

    levels: tuple[float, float] = (1.0, 1.0)
    criterion: str | None = None
    selection: list[dict[str, Any]] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


@dataclass(frozen=True, eq=False)
class Solution:
    """The standardised network, in the sample's order of nodes, and how it came about.

    ``q`` is the share of the node pairs that screening kept, and ``left_out`` the share of the
    association that lies between subnetworks, where it was measured.
    """

    coefficients: Coefficients
    converged: bool
    notes: Notes
    choice: Choice = field(default_factory=Choice)
    q: float | None = None
    left_out: float | None = None
