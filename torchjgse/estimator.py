"""`JGSE`: the whole method behind scikit-learn's interface."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import networkx
import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from torch import nn

from torchjgse.adjust.options import Adjust, as_adjust
from torchjgse.files import PathLike
from torchjgse.fit.configure import check_options, find_device, place
from torchjgse.fit.driver import Data, run
from torchjgse.fit.updating import update
from torchjgse.holding import Held, read_off
from torchjgse.inference.summary import Summary
from torchjgse.network import Network, Provenance
from torchjgse.network.inference import Filled
from torchjgse.network.storage import from_first_pickle
from torchjgse.solvers.result import Progress


class JGSE(BaseEstimator):
    """Joint graphical screening and estimation: a sparse VAR with a sparse noise precision.

    A scan lists each node's candidate edges. A prior on where edges are likely is learned from the
    two graphs and their clusters, and FLOG fits the entries that are likelier than not. For
    forecasts set ``criterion="cv"``. ``decisions_`` explains all that was decided from the data.

    Parameters
    ----------
    lags : int or "auto"
        "auto" chooses among 1 to ``max_lags``.
    q : "auto", float or None
        The share of node pairs that GIST may keep. None is no screening by GIST, and so is "auto"
        under the learned prior.
    subnetworks : "auto", "louvain", "exact", int, array of labels, or None
        "auto" cuts only between clusters that show no association. "louvain", "exact" (connected
        components) and a count (spectral clustering) always cut. None is one block.
    graphs : {"joint", "transition", "dependence"}
        Both graphs, B alone (the paper's sGTG), or Omega alone (sCDG).
    penalty : {"auto", "learned", "average", "l1", "adaptive", "scad", "mcp", "own", "minnesota"}
        "auto" is "learned". It is "average" with ``criterion="cv"`` or validation data, "adaptive"
        with a BIC, and "l1" with a lambda given. "own" and "minnesota" spare a node's own lags.
    lambda_b, lambda_omega : None, float or matrix
        None is tuned. They apply to the standardised series, as in `FLOG`. A matrix has the shape
        of B (``[i, j]`` is i driving j) or of Omega, and ``inf`` in it forbids an edge. Under
        ``penalty="learned"`` each is the standard error of a correlation.
    criterion : {"auto", "bic", "ebic", "cv"}
        "cv" trains on earlier rows and scores later ones. Validation data override it.
    fdr : float, optional
        Keep only the edges that pass `analysis.edge_tests` at this false discovery rate, refitted.
    prior : matrix, DataFrame or networkx graph, optional
        Nodes by nodes, higher where ``[i, j]``, an edge from i to j, is thought likelier. The data
        decide how much it counts. Frames, edge lists and graphs are matched by name.
    forbid : the same, or a dict of them by "transition" and "dependence", optional
        True where there may be no edge, at any lag.
    incomplete : {"auto", "drop"}
        "auto" uses partly observed rows, taking cells to be missing at random. "drop" leaves out
        every lagged pair that holds a NaN.
    adjust : None, "auto" or Adjust
        Allow for seasons, trends, subject levels, common factors and heavy tails. "auto" finds
        which are there. None allows for none, and a tuned fit warns if it sees any.
    robust : {None, "winsorize", "rank"}
        Clip at 5 robust deviations, or replace values by their normal scores. Series given later
        go through the same map.
    standardize : bool
        Without it the graphs depend on the units.
    phi : float
        The weight of Omega against B in the joint association graph.
    max_lags : int
    resolution : int
        How many candidates the search may try per halving of a penalty.
    tol, max_iter
        Of the final fit, as in `FLOG.solve`.
    strategy : {"auto", "dense", "tiled"}
        "tiled" never holds a p-by-p matrix. "auto" takes it from 500 nodes under the learned prior,
        where it changes only the numerics; otherwise above 3,000 nodes times lags.
    max_block_size : int
        The most nodes in a subnetwork that a tiled fit solves with dense matrices.
    checkpoint : path, optional
        A folder in which the fit keeps finished work, and from which it resumes.
    distributed : bool
        Share the fit among the ranks of ``torch.distributed``. All pass the same data.
    sparse_output : "auto" or bool
        SciPy sparse arrays in place of NumPy arrays; "auto" above 5,000 nodes.
    device : torch.device or str, optional
        Where to screen and fit. By default where a tensor is, and else on the CPU.
    dtype : torch.float32 or torch.float64, or its name, optional
        Of ``model_`` and of screening. By default float64, or float32 for a float32 tensor.
    backend : {"auto", "numba", "torch"}
        FLOG's compiled CPU kernels, or the torch code that any other device runs.
    random_state : int
        The seed of the clusterings and of filling in gaps. No global generator is used.
    progress : bool
    callback : callable, optional
        Gets a `Progress`, with the objective and the number of edges, at each check of the final
        fit: for one batch of subnetworks after another. It is not saved.

    Attributes
    ----------
    network_ : Network
        The fit. The methods, and the attributes down to ``spectral_radius_``, are read off it.
    model_ : JointGraphVAR, BlockGraphVAR or SparseGraphVAR
        In the user's units; one of the last two with ``strategy="tiled"``, or above 3,000 nodes
        times lags. If you train it further, ``network_`` follows it.
    transition_, precision_, intercept_ : arrays of shapes (p, lags * p), (p, p) and (p,)
        In the user's units. ``transition_`` is ``B.T``: its ``[j, i]`` is i driving j.
    jag_ : array, shape (p, p)
        The joint association graph, on the standardised scale.
    blocks_, communities_ : ndarray, shape (p,)
        Each node's subnetwork, and its Louvain community in ``jag_``.
    node_names_ : list
        The column names, or the column numbers if there were none.
    spectral_radius_ : float
        Below 1 the fitted process is stable.
    adjust_ : Adjust or None
        What was adjusted for.
    loadings_, factor_paths_, seasonal_profiles_, input_effects_ : DataFrame or None
        As on `Network`.
    n_pairs_ : int
        The number of complete lagged pairs.
    converged_ : bool
    lags_, q_, penalty_, criterion_, lambda_b_, lambda_omega_, strategy_
        What was used. Passing these as options gives the same fit.
    selection_ : DataFrame
        Each candidate tried, with its score. Lower is better, within one criterion.
    lag_scores_ : Series
        With ``lags="auto"``, the score of each order. Lower is better.
    left_out_ : float or None
        After a tiled fit, the share of the clear association that lies between subnetworks.
    decisions_, warnings_ : list of str
    metadata_ : dict
        Plain values that are saved with the model, such as how its file was read.

    References
    ----------
    She, He, Li and Wu (2015), Joint association graph screening and decomposition for large-scale
    linear dynamical systems, IEEE Transactions on Signal Processing 63.

    Examples
    --------
    >>> from torchjgse import JGSE, metrics, simulate
    >>> truth = simulate([10, 10], 400)
    >>> fit = JGSE().fit(truth.series)
    >>> metrics.edge_recovery(fit.jag_, truth.jag).f1 > 0.9
    True
    """

    transition_ = read_off(lambda held: held.output("transition", lambda net: net.B.T.tocsr()))
    precision_ = read_off(lambda held: held.output("precision", lambda net: net.Omega))
    jag_ = read_off(lambda held: held.output("jag", lambda net: net.jag))
    intercept_ = read_off(lambda held: held.network.intercept)
    blocks_ = read_off(lambda held: held.network.blocks)
    communities_ = read_off(lambda held: held.network.communities)
    spectral_radius_ = read_off(lambda held: held.network.spectral_radius)
    adjust_ = read_off(lambda held: held.network.adjust)
    loadings_ = read_off(lambda held: held.network.loadings)
    factor_paths_ = read_off(lambda held: held.network.factor_paths)
    seasonal_profiles_ = read_off(lambda held: held.network.seasonal_profiles)
    input_effects_ = read_off(lambda held: held.network.input_effects)
    lag_scores_ = read_off(lambda held: (held.network.provenance or Provenance()).lag_table())

    def __init__(
        self,
        *,
        lags: int | str = 1,
        q: float | str | None = "auto",
        subnetworks: Any = "auto",
        graphs: str = "joint",
        penalty: str = "auto",
        lambda_b: Any = None,
        lambda_omega: Any = None,
        criterion: str | None = "auto",
        fdr: float | None = None,
        prior: Any = None,
        forbid: Any = None,
        incomplete: str = "auto",
        adjust: Adjust | str | None = None,
        robust: str | None = None,
        standardize: bool = True,
        phi: float = 1.0,
        max_lags: int = 30,
        resolution: int = 4,
        tol: float = 1e-4,
        max_iter: int = 2000,
        strategy: str = "auto",
        max_block_size: int = 500,
        checkpoint: PathLike | None = None,
        distributed: bool = False,
        sparse_output: bool | str = "auto",
        device: torch.device | str | None = None,
        dtype: torch.dtype | str | None = None,
        backend: str = "auto",
        random_state: int | None = 0,
        progress: bool = False,
        callback: Callable[[Progress], Any] | None = None,
    ) -> None:
        self.lags = lags
        self.q = q
        self.subnetworks = subnetworks
        self.graphs = graphs
        self.penalty = penalty
        self.lambda_b = lambda_b
        self.lambda_omega = lambda_omega
        self.criterion = criterion
        self.fdr = fdr
        self.prior = prior
        self.forbid = forbid
        self.incomplete = incomplete
        self.adjust = adjust
        self.robust = robust
        self.standardize = standardize
        self.phi = phi
        self.max_lags = max_lags
        self.resolution = resolution
        self.tol = tol
        self.max_iter = max_iter
        self.strategy = strategy
        self.max_block_size = max_block_size
        self.checkpoint = checkpoint
        self.distributed = distributed
        self.sparse_output = sparse_output
        self.device = device
        self.dtype = dtype
        self.backend = backend
        self.random_state = random_state
        self.progress = progress
        self.callback = callback

    def fit(
        self,
        series: Any,
        y: None = None,
        *,
        inputs: Any = None,
        validation: Any = None,
        validation_inputs: Any = None,
    ) -> Self:
        """Fit ``(time, nodes)`` series: an array, a tensor, a DataFrame, or a list of runs.

        No lagged pair crosses from one run to the next. ``inputs`` are known drivers that are not
        nodes, with a row for each row of the series. ``validation`` is other series of the same
        nodes, on which to choose the penalties. ``y`` is ignored.
        """
        settings = place(check_options(self.get_params()), series)
        network = run(Data(series, inputs, validation, validation_inputs), settings)
        self._adopt(network, find_device(settings.device))
        return self

    def partial_fit(self, rows: Any, y: None = None, *, half_life: float | None = None) -> Self:
        """Fit further rows together with all earlier ones, of which only the moments are kept.

        A table goes on where the last rows ended, unless its times show a gap; a list holds new
        runs. A row's weight halves with every ``half_life`` rows after it. Tuned penalties are
        scaled to the number of rows, and tuned again each time that has quadrupled. Lagged pairs
        with a gap are left out, and ``robust`` keeps the map of the first rows. Inputs, ``adjust``,
        ``fdr`` and tiled fits need all the rows, and are refused. An error changes nothing.
        """
        settings = place(check_options(self.get_params()), rows)
        last = replace(self.network_, metadata=self.metadata_) if hasattr(self, "_held") else None
        self._adopt(update(last, rows, settings, half_life), find_device(settings.device))
        return self

    def forecast(
        self, series: Any, steps: int = 1, *, inputs: Any = None, dates: bool = False
    ) -> np.ndarray | pd.DataFrame:
        """Return the expected next rows: see `Network.forecast`."""
        return self.network_.forecast(series, steps, inputs=inputs, dates=dates)

    def score(self, series: Any, y: None = None, *, inputs: Any = None) -> float:
        """Return minus the loss per row of one-step forecasts: see `Network.score`."""
        return self.network_.score(series, inputs=inputs)

    def score_samples(self, series: Any, *, inputs: Any = None) -> Any:
        """Return each row's log-likelihood given its past: see `Network.score_samples`."""
        return self.network_.score_samples(series, inputs=inputs)

    def residuals(self, series: Any, *, inputs: Any = None) -> Any:
        """Return each row less its one-step forecast: see `Network.residuals`."""
        return self.network_.residuals(series, inputs=inputs)

    def summary(self) -> Summary:
        """Return the data, the edges, the diagnostics and the warnings, to print or to export."""
        return Summary.of(self.network_)

    def fill(self, series: Any, *, inputs: Any = None) -> Filled:
        """Return the series with missing cells filled in, and their errors: see `Network.fill`."""
        return self.network_.fill(series, inputs=inputs)

    def edges(self) -> pd.DataFrame:
        """Return a row for each edge: see `Network.edges`."""
        return self.network_.edges()

    def to_networkx(self, graph: str = "joint") -> networkx.Graph:
        """Return the "joint", "transition" or "dependence" graph: see `Network.to_networkx`."""
        return self.network_.to_networkx(graph)

    def save(self, path: PathLike) -> None:
        """Write the fit to a file, whole or not at all, with the options as they are now."""
        self._signed(replace(self.network_, metadata=self.metadata_)).save(path)

    @classmethod
    def load(cls, path: PathLike, *, device: torch.device | str = "cpu") -> Self:
        """Read a model file. ``model_`` is on ``device``, and so is any later fit."""
        network, estimator = Network.load(path), cls()
        facts = network.provenance or Provenance({"lags": network.lags})
        options = dict(facts.options)
        if unknown := [name for name in options if name not in estimator.get_params()]:
            raise ValueError(
                f"{path} has options that this version does not know ({unknown[0]!r}); "
                "upgrade torchjgse, or fit again."
            )
        if isinstance(options.get("adjust"), dict):
            options["adjust"] = as_adjust(options["adjust"])
        if options.get("device") is not None or str(device) != "cpu":
            options["device"] = str(device)
        estimator.set_params(**options)._adopt(network, find_device(device))
        return estimator

    @property
    def network_(self) -> Network:
        check_is_fitted(self)
        return self._held.network

    @property
    def model_(self) -> nn.Module:
        check_is_fitted(self)
        return self._held.model

    @model_.setter
    def model_(self, model: nn.Module) -> None:
        check_is_fitted(self)
        self._held.follow(model)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        return state | {"_held": self._held.state()} if "_held" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of any release. Options that it lacks have their defaults."""
        defaults = JGSE().get_params()
        if "_state" in state:  # The first release kept its results as plain attributes.
            options = defaults | {name: state[name] for name in defaults if name in state}
            self.__dict__.update(options)
            content, model = from_first_pickle(state["_state"], options), state["model_"]
            network = Network.unpack(content, state["metadata_"])
            self._adopt(network, next(model.parameters()).device)
            self._held.hand_out(model)
            return
        self.__dict__.update(defaults | state)
        if isinstance(state.get("_held"), dict):
            self._held = Held.restored(state["_held"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _signed(self, network: Network) -> Network:
        """Return the network with this estimator's options in its provenance."""
        if network.provenance is None:
            return network
        facts = network.provenance.with_options(self.get_params(), network.node_names)
        return replace(network, provenance=facts)

    def _adopt(self, network: Network, device: torch.device) -> None:
        network = self._signed(network)
        facts = network.provenance or Provenance()
        self._held = Held(network, self.sparse_output, device)
        self.metadata_, self.node_names_ = network.metadata, network.node_names
        self.n_features_in_, self.lags_ = network.p, network.lags
        if network.names:
            self.feature_names_in_ = np.array(network.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.strategy_ = "tiled" if network.tiled else "dense"
        self.q_, self.penalty_, self.criterion_ = facts.q, facts.penalty, facts.criterion
        self.lambda_b_, self.lambda_omega_ = facts.level("lambda_b"), facts.level("lambda_omega")
        self.n_pairs_, self.converged_ = facts.n_pairs, facts.converged
        self.selection_, self.left_out_ = facts.selection_table(), facts.left_out
        self.decisions_, self.warnings_ = facts.decisions, facts.warnings
