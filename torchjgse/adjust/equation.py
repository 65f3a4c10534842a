"""The fitted model in full, on the standardised scale and on the host."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from torchjgse.adjust.paths import Paths
from torchjgse.adjust.terms import Terms
from torchjgse.data.inputs import Inputs
from torchjgse.data.layout import Layout


@dataclass(frozen=True, eq=False)
class Adjustment:
    """All that a network allows for besides B, Omega and the intercept.

    Attributes
    ----------
    center, spread : shape (p,)
        Of each node, less its subject's level. They are the prior of the rows that start a stretch.
    known : shape (columns of terms, p)
        The coefficients of the seasons and the trend in the equation.
    profile : the same shape
        Their coefficients in the series themselves, which is what one sees in a plot.
    effects, loadings : shapes (lags + 1, inputs, p) and (lags + 1, factors, p)
        Of the drivers, from lag 0 on.
    factor_B : shape (lags, factors, factors)
        The factors' own VAR. Its noise is white, with unit variance.
    factor_spread : shape (factors,)
    level_spread : shape (p,), or None
        The deviation of the subjects' levels.
    degrees : float
        Of freedom of the t noise, whose scale matrix is the inverse of Omega; infinite if Gaussian.
    """

    center: np.ndarray
    spread: np.ndarray
    known: np.ndarray
    profile: np.ndarray
    effects: np.ndarray
    loadings: np.ndarray
    factor_B: np.ndarray
    factor_spread: np.ndarray
    level_spread: np.ndarray | None = None
    degrees: float = np.inf
    terms: Terms = field(default_factory=Terms)
    inputs: Inputs = field(default_factory=Inputs)
    paths: Paths | None = None

    @classmethod
    def none(cls, center: np.ndarray, spread: np.ndarray, lags: int) -> Self:
        """Return the adjustment for nothing."""
        known, drivers = np.empty((0, len(center))), np.empty((lags + 1, 0, len(center)))
        return cls(
            center, spread, known, known, drivers, drivers, np.empty((lags, 0, 0)), np.empty(0)
        )

    @property
    def factors(self) -> int:
        """How many there are."""
        return len(self.factor_spread)

    def select(self, nodes: np.ndarray) -> Self:
        """Keep and reorder nodes."""
        names = ("center", "spread", "known", "profile", "effects", "loadings", "level_spread")
        arrays = {name: getattr(self, name) for name in names}
        kept: dict[str, Any] = {n: a if a is None else a[..., nodes] for n, a in arrays.items()}
        return replace(self, **kept)


@dataclass(frozen=True, eq=False)
class Equation:
    """A network with its adjustment. Its *state* is the nodes, followed by the factors."""

    B: scipy.sparse.csr_array
    Omega: scipy.sparse.csr_array
    intercept: np.ndarray
    adjustment: Adjustment

    @property
    def layout(self) -> Layout:
        """What the rows of B stand for."""
        return Layout.of(self.B)

    def steps(self) -> list[scipy.sparse.csr_array]:
        """Return for lags 0, 1, ... what turns the state at that lag into its part of the noise.

        The noise is that of the nodes given the factors, followed by that of the factors.
        """
        (p, lags), own = self.layout, self.adjustment
        steps = [scipy.sparse.eye_array(p, format="csr")]
        steps += [-self.B[self.layout.of_lag(lag)].T.tocsr() for lag in range(1, lags + 1)]
        if not own.factors:
            return steps
        corners = [np.eye(own.factors), *(-own.factor_B.transpose(0, 2, 1))]
        return [
            _blocks([[step, -loadings.T], [None, corner]])
            for step, loadings, corner in zip(steps, own.loadings, corners, strict=True)
        ]

    def precision(self) -> scipy.sparse.csr_array:
        """Return the precision of that noise."""
        factors = self.adjustment.factors
        return _blocks([[self.Omega, None], [None, np.eye(factors)]]) if factors else self.Omega

    def reduced(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """Return the B and the Omega of the state, as a plain VAR."""
        now, *past = self.steps()
        identity = scipy.sparse.eye_array(now.shape[0], format="csr")
        inverse = 2 * identity - now  # As (now - identity) squares to zero.
        B = scipy.sparse.vstack([-(inverse @ step).T for step in past], format="csr")
        Omega = now.T @ self.precision() @ now
        return scipy.sparse.csr_array(B), scipy.sparse.csr_array((Omega + Omega.T) / 2)

    def offsets(self, ticks: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the known columns of the rows after the first ``lags``, and their coefficients."""
        lags, own = self.layout.lags, self.adjustment
        count = len(ticks) - lags
        drivers = [inputs[lags - lag :][:count] for lag in range(lags + 1)]
        columns = np.hstack([np.ones((count, 1)), own.terms.columns(ticks[lags:]), *drivers])
        return np.nan_to_num(columns), np.vstack([self.intercept, own.known, *own.effects])


def _blocks(rows: list[list]) -> scipy.sparse.csr_array:
    sparse = [[a if a is None else scipy.sparse.csr_array(a) for a in row] for row in rows]
    return scipy.sparse.block_array(sparse, format="csr")
