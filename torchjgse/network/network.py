"""`Network`: a fitted network, wherever it came from."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special
import torch
from torch import Tensor, nn

from torchjgse import graphs
from torchjgse.adjust.equation import Adjustment
from torchjgse.adjust.options import Adjust
from torchjgse.data.inputs import Given, line_up
from torchjgse.data.panel import Panel
from torchjgse.data.scaling import Scaler
from torchjgse.exceptions import quote_names
from torchjgse.files import PathLike
from torchjgse.io.foreign import is_foreign
from torchjgse.io.runs.calendar import continue_times
from torchjgse.model.dense import DenseGraphVAR
from torchjgse.network import forecasting, inference, modules, storage
from torchjgse.network.parameters import Parameters
from torchjgse.network.soundness import check_coefficients

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False, repr=False)
class Network(Parameters):
    """Who drives whom and who moves with whom. It never changes.

    Take it from ``fit.network_``, `from_module` or `load`.

    Attributes
    ----------
    B, Omega, intercept
        SciPy sparse arrays of shapes (lags * p, p) and (p, p), and a vector, in the user's units.
        ``B[i, j] != 0`` means that i drives j.
    standardized : Coefficients
        The same on the scale that was fitted, to which ``scaler`` takes the series.
    names : list of str, or None
        The names of the columns. ``node_names`` falls back on their numbers.
    jag, blocks, communities
        The joint association graph on the standardised scale, with weight ``phi`` on Omega; each
        node's subnetwork; and its Louvain community in that graph.
    tiled : bool
        Whether its module is kept free of p-by-p matrices.
    incomplete, adjust
        Whether partly observed rows are used, and what else was allowed for, as in `JGSE`.
    adjustment : Adjustment or None
        The coefficients of all that. ``loadings`` and the other tables show them.
    provenance : Provenance or None
        What `JGSE` was told and what it decided, if it made the network.
    metadata : dict
        Plain values that are saved with it.
    clustering, known_communities, known_radius
        Communities are found on first use, with the nodes in a fit's own order and with its seed,
        unless they are known from a model file. The same goes for the spectral radius.
    history : History or None
        The moments of the fitted rows and the last of them, from which `JGSE.partial_fit` goes on.
    linear : bool
        False for a `NeuralGraphVAR`, or a module with several features. It then has graphs alone,
        in which a drive weighs the length of its weights, and other answers raise a ``TypeError``.

    Examples
    --------
    >>> from torchjgse import JGSE, simulate
    >>> series = simulate(5, 300).series
    >>> JGSE().fit(series).network_.forecast(series, steps=3).shape
    (3, 5)
    """

    @classmethod
    def from_module(cls, model: nn.Module, names: Iterable[Any] | None = None) -> Self:
        """Copy the network out of a module, such as a `JointGraphVAR`.

        A module does not know the spread of its series, so edge weights are in its own units.
        """
        coefficients, tiled = modules.from_module(model)
        try:
            check_coefficients(coefficients)
        except ValueError as error:
            raise ValueError(
                f"The module is not a valid network: {error}. Train it with FLOG or GIST, "
                "or with a smaller step."
            ) from None
        p = coefficients.layout.p
        labels = None if names is None else [str(name) for name in names]
        if labels is not None and not len(labels) == len(set(labels)) == p:
            raise ValueError(f"names must be {p} different names, one for each node.")
        network = cls(
            coefficients, Scaler.identity(p), labels, tiled=tiled, linear=modules.is_linear(model)
        )
        if not (isinstance(model, DenseGraphVAR) and model.tails):
            return network
        spread = np.sqrt(np.linalg.inv(coefficients.Omega.toarray()).diagonal())
        noise = Adjustment.none(np.zeros(p), spread, coefficients.lags)
        noise = replace(noise, degrees=model.degrees_of_freedom.item())
        return replace(network, adjust=Adjust(tails=True), adjustment=noise)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model file of this release or of any earlier one.

        With torch 2.10 or later no code in the file can run. Earlier versions have known holes in
        ``weights_only``: with them, open only files that you trust.
        """
        return cls(**storage.load(path))

    @classmethod
    def unpack(cls, content: storage.Content, metadata: dict[str, Any]) -> Self:
        """Return the network of a pickle, which holds what a model file does."""
        return replace(cls(**storage.unpack(content, "The pickle")), metadata=metadata)

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.linear:  # A model file cannot hold it.
            return type(self), tuple(getattr(self, own.name) for own in fields(self))
        return type(self).unpack, (storage.pack(self), self.metadata)

    def panel(
        self, series: Any, *, inputs: Any = None, device: torch.device | str = "cpu"
    ) -> Panel:
        """Return the lagged pairs of ``series`` as a fit sees them: standardised and adjusted."""
        return inference.panel(self, series, inputs, torch.device(device))

    def quantile(self, share: float) -> float:
        """Return a quantile of the noise, in the deviations that Omega gives."""
        if np.isfinite(self.degrees_of_freedom):
            return float(scipy.special.stdtrit(self.degrees_of_freedom, share))
        return float(scipy.special.ndtri(share))

    def outlook(self, series: Any, steps: int = 1, *, inputs: Any = None) -> forecasting.Outlook:
        """Return what the forecast intervals are made from."""
        return forecasting.outlook(self, series, steps, inputs, spread=True)

    def forecast(
        self, series: Any, steps: int = 1, *, inputs: Any = None, dates: bool = False
    ) -> np.ndarray | pd.DataFrame:
        """Return the expected next ``steps`` rows after ``series``, or after its last run.

        Named columns are matched by name, and give a DataFrame. Its index counts the steps, or with
        ``dates`` continues the times of the series. ``inputs`` cover the series and the steps.
        """
        outlook = forecasting.outlook(self, series, steps, inputs, spread=False)
        path, index = self.scaler.restore(outlook.mean), pd.RangeIndex(1, steps + 1, name="step")
        last = series[-1] if isinstance(series, list | tuple) else series
        if dates:
            if (times := self.runs(series).times) is None:
                raise ValueError("dates=True needs series that are indexed by dates or by steps.")
            index = continue_times(times[-1], steps)
        elif not (isinstance(last, pd.DataFrame) or is_foreign(last)):
            return path
        return pd.DataFrame(path, index, self.node_names)

    def score(self, series: Any, *, inputs: Any = None) -> float:
        """Return minus the loss per row of one-step forecasts: higher is better.

        It is the mean log-likelihood of the observed cells, less the Gaussian constant
        ``-p log(2 pi) / 2``. A partly observed row counts by its share of the cells.
        """
        return forecasting.score(self, series, inputs)

    def residuals(self, series: Any, *, inputs: Any = None) -> Any:
        """Return each row less its one-step forecast, in the user's units and the series' form.

        It is NaN where a cell is missing or the row lacks its past. Any factors and levels are
        taken at their expected values, given the whole run.
        """
        return inference.residuals(self, series, inputs)

    def score_samples(self, series: Any, *, inputs: Any = None) -> Any:
        """Return each row's part of `score`: its log-likelihood given its past, less the constant.

        It is NaN where any of the row's `residuals` is.
        """
        return inference.score_samples(self, series, inputs)

    def inputs_of(self, series: Any, inputs: Any) -> Given | None:
        """Return the inputs, lined up with the `runs` of ``series``."""
        return line_up(inputs, series, self.runs(series))

    def positions(self, option: str, nodes: Any) -> np.ndarray:
        """Return the numbers of one node, of a list of them, or for None of all."""
        if nodes is None:
            return np.arange(self.p)
        wanted = pd.Index(list(nodes) if pd.api.types.is_list_like(nodes) else [nodes]).unique()
        # A fit keeps column names as text, whatever they were in the user's table.
        positions = pd.Index(self.node_names).astype(str).get_indexer(wanted.astype(str))
        if (positions < 0).any():
            raise ValueError(
                f"{option} {quote_names(wanted[positions < 0])} are not among the nodes, "
                f"which are {quote_names(self.node_names)}."
            )
        return positions

    def fill(self, series: Any, *, inputs: Any = None) -> inference.Filled:
        """Return ``values`` with each missing cell at its expected value, and their ``deviations``.

        Both are given all the other cells of the run, earlier and later, and take the network as
        known.
        """
        return inference.fill(self, series, inputs)

    def for_subject(self, series: Any, *, inputs: Any = None) -> Self:
        """Return the network at the levels of one subject, all of whose runs are ``series``."""
        if self.adjustment is None or self.adjust is None or not self.adjust.levels:
            return self
        center = self.scaler.center + self.scaler.scale * inference.level_of(self, series, inputs)
        return replace(
            self,
            scaler=replace(self.scaler, center=center),
            adjust=replace(self.adjust, levels=False),
            adjustment=replace(self.adjustment, level_spread=None),
        )

    def edges(self) -> pd.DataFrame:
        """Return a row for each edge: transitions, then dependences, the strongest first.

        The columns are ``source``, ``target``, ``graph``, ``lag`` (0 for a dependence), ``weight``
        (the standardised coefficient, or the partial correlation) and ``coefficient`` (the entry
        of B or Omega, in the user's units). A node's effect on itself is listed too.
        """
        scaled = self.standardized
        own = self.in_units if self.linear else scaled
        return graphs.edge_table((scaled.B, scaled.Omega), (own.B, own.Omega), self.node_names)

    def to_networkx(self, graph: str = "joint") -> "networkx.Graph":
        """Return the "joint", the "transition" (directed) or the "dependence" graph.

        Nodes carry their ``block`` and ``community``. Edges carry their ``weight``, as in ``jag``
        or `edges`; where several lags link two nodes, that of the strongest.
        """
        nodes = pd.DataFrame({"block": self.blocks, "community": self.communities}, self.node_names)
        return graphs.to_networkx(graph, self.edges(), self.jag, nodes)

    def edge_index(self, graph: str = "joint", *, signed: bool = True) -> tuple[Tensor, Tensor]:
        """Return a graph as PyTorch Geometric takes it: ``edge_index`` and ``edge_weight``.

        The first is ``(2, edges)``, sources above targets, with an undirected edge in both
        directions. Weights are as in `to_networkx`, in torch's default dtype. Layers such as
        ``GCNConv`` take the root of each node's summed weights, and need ``signed=False``.
        """
        weights = graphs.weight_matrix(
            graph, self.standardized.B, self.standardized.Omega, self.jag
        )
        weights = (weights if signed else abs(weights)).sorted_indices().tocoo()
        index = torch.from_numpy(np.stack(weights.coords).astype(np.int64))
        return index, torch.tensor(weights.data, dtype=torch.get_default_dtype())

    def to_module(self, *, tiled: bool | None = None) -> nn.Module:
        """Return a new module in the user's units, in float64 on the CPU.

        It is a `JointGraphVAR`, or for a ``tiled`` network a `BlockGraphVAR`; a `SparseGraphVAR`
        if a subnetwork is too large for that. It holds B, Omega and the intercept, and none of the
        inputs or other terms that the network was adjusted for.
        """
        return modules.to_module(self.in_units, self.tiled if tiled is None else tiled)

    def retrained(self, model: nn.Module) -> Self:
        """Return the network in ``model``, which came from `to_module`, with this one's scaling."""
        trained, scaler = type(self).from_module(model), self.scaler
        if trained.p != self.p:
            raise ValueError(f"The module has {trained.p} nodes, and the network {self.p}.")
        scaled = trained.standardized.in_units(-scaler.center / scaler.scale, 1 / scaler.scale)
        return replace(
            self,
            standardized=scaled,
            tiled=trained.tiled,
            known_communities=None,
            known_radius=None,
        )

    def save(self, path: PathLike) -> None:
        """Write the model file, whole or not at all."""
        self._require_linear()
        storage.save(self, path)

    def __repr__(self) -> str:
        dependences = (self.standardized.Omega.nnz - self.p) // 2
        return (
            f"Network(p={self.p}, lags={self.lags}, transitions={self.standardized.B.nnz}, "
            f"dependences={dependences})"
        )


class _Fitted(Protocol):
    @property
    def network_(self) -> Network: ...


NetworkLike = Network | _Fitted | nn.Module
"""A `Network`, a fitted `JGSE`, or a `JointGraphVAR` or `BlockGraphVAR`."""


def as_network(fit: NetworkLike) -> Network:
    """Return the network that ``fit`` is or holds."""
    if isinstance(fit, nn.Module):
        return Network.from_module(fit)
    if isinstance(fit, Network):
        return fit
    if not hasattr(type(fit), "network_"):
        raise TypeError(
            f"fit must be a fitted JGSE, a Network or a JointGraphVAR, got {type(fit).__name__}."
        )
    return fit.network_
