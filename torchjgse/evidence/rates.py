"""From z statistics to p-values, and to q-values that count every possible edge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from torchjgse.evidence.scope import Scope


class Tests(NamedTuple):
    """The tested entries of B, or of Omega above its diagonal."""

    rows: np.ndarray
    columns: np.ndarray
    estimate: np.ndarray
    z: np.ndarray

    @property
    def p_value(self) -> np.ndarray:
        """The two-sided p-values."""
        return 2 * scipy.special.ndtr(-np.abs(self.z))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tests of both graphs, with the reasons, if any, not to trust them."""

    transitions: Tests
    dependences: Tests
    scope: Scope
    doubts: tuple[str, ...] = ()

    def q_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the q-values of the transitions and of the dependences.

        Sure edges buy room for false ones in their family. So own lags are a family apart, and an
        edge between nodes must pass both within its graph and within the two graphs together.
        """
        tests, counts = self.transitions, self.scope.counts()
        p_values = np.concatenate([tests.p_value, self.dependences.p_value])
        kind = np.full(len(p_values), 2)
        kind[: len(tests.z)] = self.scope.layout.source(tests.rows) != tests.columns
        order, q_values = np.argsort(p_values), np.zeros(len(p_values))
        for kinds in ([0], [1], [2], [1, 2]):
            family = order[np.isin(kind[order], kinds)]
            adjusted = _benjamini_hochberg(p_values[family], sum(counts[k] for k in kinds))
            q_values[family] = np.maximum(q_values[family], adjusted)
        return q_values[: len(tests.z)], q_values[len(tests.z) :]


def _benjamini_hochberg(ascending: np.ndarray, count: int) -> np.ndarray:
    """Return the q-values of the lowest p-values of ``count``, taking the others to be 1."""
    bounds = ascending * max(count, len(ascending)) / np.arange(1, len(ascending) + 1)
    return np.minimum.accumulate(bounds[::-1])[::-1].clip(max=1)
