"""Which entries of B and Omega could be edges: those are tested, and counted."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from torch import Tensor

from torchjgse.data.layout import Layout


@dataclass(frozen=True, eq=False)
class Scope:
    """Whether entries may be edges: one flag for a whole graph, or a matrix of flags."""

    layout: Layout
    transitions: np.ndarray
    dependences: np.ndarray

    @classmethod
    def of(
        cls, layout: Layout, graphs: str = "joint", lambda_b: Any = None, lambda_omega: Any = None
    ) -> Self:
        """Return what these options of `JGSE` leave open."""
        return cls(
            layout,
            _finite(np.inf if graphs == "dependence" else lambda_b),
            _finite(np.inf if graphs == "transition" else lambda_omega),
        )

    def has_transition(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return whether each of these entries of B may be an edge."""
        return np.broadcast_to(self.transitions, self.layout.shape)[rows, columns]

    def has_dependence(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return whether each of these entries of Omega may be an edge."""
        shape = self.layout.p, self.layout.p
        return np.broadcast_to(self.dependences, shape)[rows, columns] & (rows != columns)

    def counts(self) -> tuple[int, int, int]:
        """Return how many own lags, other transitions and dependences are possible."""
        p, rows = self.layout.p, np.arange(self.layout.size)
        own = int(self.has_transition(rows, self.layout.source(rows)).sum())
        of_b, of_omega = self.transitions, self.dependences
        transitions = of_b.sum() if of_b.ndim else int(of_b) * len(rows) * p
        dependences = np.triu(of_omega, 1).sum() if of_omega.ndim else of_omega * p * (p - 1) // 2
        return own, int(transitions) - own, int(dependences)


def on_host(penalty: Any) -> np.ndarray:
    """Return a penalty, in whatever form the user gave it, as an array. None is zero."""
    if isinstance(penalty, Tensor):
        penalty = penalty.detach().cpu().double().numpy()
    return np.asarray(0.0 if penalty is None else penalty, dtype=float)


def _finite(penalty: Any) -> np.ndarray:
    return np.asarray(np.isfinite(on_host(penalty)))
