"""The numbers of a network, and what follows from them alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special

from torchjgse import decompose
from torchjgse.adjust.equation import Adjustment, Equation
from torchjgse.adjust.options import Adjust
from torchjgse.data.blocks import as_labels
from torchjgse.data.history import History
from torchjgse.data.sample import align
from torchjgse.data.scaling import Scaler
from torchjgse.data.series import Runs
from torchjgse.data.support import Support
from torchjgse.linalg import spectra
from torchjgse.network import effects
from torchjgse.network.coefficients import Coefficients
from torchjgse.network.provenance import Provenance


@dataclass(frozen=True, eq=False, repr=False)
class Parameters:
    """The fields of `Network`, which describes them and adds all that needs series or files."""

    standardized: Coefficients
    scaler: Scaler
    names: list[str] | None = None
    phi: float = 1.0
    tiled: bool = False
    incomplete: str = "auto"
    adjust: Adjust | None = None
    adjustment: Adjustment | None = None
    provenance: Provenance | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    history: History | None = None
    clustering: tuple[np.ndarray, int] | None = None
    known_communities: np.ndarray | None = None
    known_radius: float | None = None
    linear: bool = True

    @property
    def B(self) -> scipy.sparse.csr_array:
        return self.in_units.B

    @property
    def Omega(self) -> scipy.sparse.csr_array:
        return self.in_units.Omega

    @property
    def intercept(self) -> np.ndarray:
        return self.in_units.intercept

    @property
    def blocks(self) -> np.ndarray:
        return self.standardized.blocks

    @property
    def p(self) -> int:
        """The number of nodes."""
        return self.standardized.layout.p

    @property
    def lags(self) -> int:
        """The number of lags."""
        return self.standardized.lags

    @cached_property
    def node_names(self) -> list[Any]:
        """The names of the nodes, or their numbers if they have none."""
        return list(self.names or range(self.p))

    @cached_property
    def in_units(self) -> Coefficients:
        """The coefficients in the user's units."""
        self._require_linear()
        return self.standardized.in_units(self.scaler.center, self.scaler.scale)

    @cached_property
    def system(self) -> Coefficients:
        """What shocks travel through, in the user's units: the nodes, then any hidden factors."""
        scaled, own = self.standardized, self.adjustment
        if own is None or not own.factors:
            return self.in_units
        B, Omega = Equation(scaled.B, scaled.Omega, scaled.intercept, own).reduced()
        nothing, scale = np.zeros(B.shape[1]), np.append(self.scaler.scale, np.ones(own.factors))
        return Coefficients(B, Omega, nothing, nothing.astype(np.int64)).in_units(nothing, scale)

    @property
    def support(self) -> Support:
        """The entries that the options of the fit left open."""
        options = self.provenance.options if self.provenance else {}
        limits = options.keys() & {"graphs", "lambda_b", "lambda_omega", "forbid"}
        return Support.of(self.standardized.layout, **{name: options[name] for name in limits})

    @property
    def degrees_of_freedom(self) -> float:
        """Those of the Student t noise, and infinite if it is Gaussian."""
        return np.inf if self.adjustment is None else self.adjustment.degrees

    @property
    def adjusted_for(self) -> list[str]:
        """All that the network allows for besides its graphs, in words."""
        used = self.adjust or Adjust()
        inputs = len(self.adjustment.inputs.names) if self.adjustment else 0
        words = {
            f"seasons of period {', '.join(f'{own:g}' for own in used.periods)}": used.periods,
            "a linear trend": used.trend,
            "each subject's own levels": used.levels,
            f"{used.factors} common factor{'s' * (used.factors != 1)}": used.factors,
            f"Student t noise with {self.degrees_of_freedom:.2g} degrees of freedom": used.tails,
            f"{inputs} input{'s' * (inputs > 1)}": inputs,
        }
        return [phrase for phrase, present in words.items() if present]

    @property
    def loadings(self) -> pd.DataFrame | None:
        """How far each node moves at once, for one deviation of each factor's noise."""
        return self._table(effects.loadings)

    @property
    def factor_paths(self) -> pd.DataFrame | None:
        """The factors at each fitted row."""
        return self.adjustment and effects.factor_paths(self.adjustment)

    @property
    def seasonal_profiles(self) -> pd.DataFrame | None:
        """Each node's deviation from its mean, by period and phase."""
        return self._table(effects.seasonal_profiles)

    @property
    def input_effects(self) -> pd.DataFrame | None:
        """The coefficient of each input, by lag from 0, in each node's equation."""
        return self._table(effects.input_effects)

    @cached_property
    def jag(self) -> scipy.sparse.csr_array:
        return self.standardized.jag(self.phi)

    @cached_property
    def communities(self) -> np.ndarray:
        if self.known_communities is not None:
            return self.known_communities
        order, seed = self.clustering or (np.arange(self.p), 0)
        labels = decompose.louvain(self.jag[order][:, order], seed=seed)
        return as_labels("communities", labels[np.argsort(order)], self.p)

    @cached_property
    def spectral_radius(self) -> float:
        """Below 1 the process is stable."""
        self._require_linear()
        known = self.known_radius
        return spectra.spectral_radius(self.standardized.B) if known is None else known

    def runs(self, series: Any) -> Runs:
        """Return the runs of ``series`` as arrays, with their columns in the order of the nodes."""
        self._require_linear()
        return align(series, self.names, self.p)

    def _table(self, read: Callable[..., pd.DataFrame | None]) -> pd.DataFrame | None:
        return self.adjustment and read(self.adjustment, self.scaler.scale, self.node_names)

    def _require_linear(self) -> None:
        if not self.linear:
            raise TypeError(
                "This needs a linear model, and the network holds only the graphs of a "
                "NeuralGraphVAR or of a module with features. Forecast, sample and save with the "
                "module itself, or fit JGSE for linear answers."
            )
