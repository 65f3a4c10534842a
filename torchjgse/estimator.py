"""`JGSE`: the whole method behind scikit-learn's interface."""

from typing import Any, Self

import networkx
import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from torchjgse import graphs, persistence
from torchjgse.data.memory import require_memory
from torchjgse.data.sample import align, complete_pairs, join_runs
from torchjgse.data.series import chunks, lagged_pairs
from torchjgse.exceptions import quote_names
from torchjgse.files import PathLike
from torchjgse.options import check_count
from torchjgse.pipeline.configure import find_device
from torchjgse.pipeline.run import Fitted, run

_MOST_DENSE_OUTPUT = 5_000
_SELECTION = [
    "penalty",
    "criterion",
    "lambda_b",
    "lambda_omega",
    "score",
    "df",
    "converged",
    "saturated",
    "chosen",
]


class JGSE(BaseEstimator):
    """Joint graphical screening and estimation: a sparse VAR with a sparse noise precision.

    GIST screens the node pairs, the network is cut into subnetworks where the data allow it, and
    FLOG fits them. Every ``"auto"`` is decided from the data, and explained in ``decisions_``.

    Parameters
    ----------
    lags : int or "auto"
        "auto" chooses among 1 to ``max_lags``.
    q : "auto", float or None
        The share of node pairs that screening may keep. None is no screening.
    subnetworks : "auto", "louvain", "exact", int, array of labels, or None
        "auto" cuts only between clusters that show no association. "louvain", "exact" (connected
        components) and a count (spectral clustering) always cut. None is one block.
    graphs : {"joint", "transition", "dependence"}
        Both graphs, B alone (the paper's sGTG), or Omega alone (sCDG).
    penalty : {"auto", "l1", "adaptive", "scad", "mcp"}
        "auto" lets held-out rows choose between adaptive and l1; with a lambda given it is l1.
    lambda_b, lambda_omega : None, float or matrix
        None is tuned. They apply to the standardised series, as in `FLOG`. A matrix has the shape
        of B (``[i, j]`` is i driving j) or of Omega, and ``inf`` in it forbids an edge.
    criterion : {"auto", "bic", "ebic", "cv"}
        "cv" trains on earlier rows and scores later ones. Validation data override it.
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
        "tiled" never holds a p-by-p matrix, and "auto" takes it above 3,000 nodes times lags.
    max_block_size : int
        The most nodes in a subnetwork that a tiled fit finds.
    checkpoint : path, optional
        A folder in which a tiled fit keeps finished work, and from which it resumes.
    distributed : bool
        Share a tiled fit among the ranks of ``torch.distributed``. All pass the same data.
    sparse_output : "auto" or bool
        SciPy sparse arrays in place of NumPy arrays; "auto" above 5,000 nodes.
    device : torch.device or str, optional
        Where to screen and fit. By default where a tensor is, and else on the CPU.
    dtype : torch.float32 or torch.float64, optional
        Of ``model_`` and of screening. By default float64, or float32 for a float32 tensor.
    random_state : int
        The seed of the clusterings. No global generator is used.
    progress : bool

    Attributes
    ----------
    model_ : JointGraphVAR, or BlockGraphVAR after a tiled fit
        In the user's units.
    transition_, precision_, intercept_ : arrays of shapes (p, lags * p), (p, p) and (p,)
        In the user's units. ``transition_`` is ``B.T``: its ``[j, i]`` is i driving j.
    jag_ : array, shape (p, p)
        The joint association graph, on the standardised scale.
    blocks_, communities_ : ndarray, shape (p,)
        Each node's subnetwork, and its Louvain community in ``jag_``.
    node_names_ : list
        The column names, or the column numbers if there were none.
    n_pairs_ : int
        The number of complete lagged pairs.
    converged_ : bool
    spectral_radius_ : float
        Below 1 the fitted process is stable.
    lags_, q_, penalty_, criterion_, lambda_b_, lambda_omega_, strategy_
        What was used. Passing these as options gives the same fit.
    selection_ : DataFrame
        Each candidate tried, with its score. Lower is better, within one criterion.
    left_out_ : float or None
        After a tiled fit, the share of the clear association that lies between subnetworks.
    decisions_, warnings_ : list of str
    metadata_ : dict
        Plain values that are saved with the model, such as how its file was read.
    """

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
        criterion: str = "auto",
        robust: str | None = None,
        standardize: bool = True,
        phi: float = 1.0,
        max_lags: int = 5,
        resolution: int = 4,
        tol: float = 1e-4,
        max_iter: int = 2000,
        strategy: str = "auto",
        max_block_size: int = 500,
        checkpoint: PathLike | None = None,
        distributed: bool = False,
        sparse_output: bool | str = "auto",
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
        random_state: int | None = 0,
        progress: bool = False,
    ) -> None:
        self.lags = lags
        self.q = q
        self.subnetworks = subnetworks
        self.graphs = graphs
        self.penalty = penalty
        self.lambda_b = lambda_b
        self.lambda_omega = lambda_omega
        self.criterion = criterion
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
        self.random_state = random_state
        self.progress = progress

    def fit(self, series: Any, y: None = None, *, validation: Any = None) -> Self:
        """Fit ``(time, nodes)`` series: an array, a tensor, a DataFrame, or a list of runs.

        No pair crosses from one run to the next, and pairs that hold a NaN are left out.
        ``validation`` is other series of the same nodes, on which to choose the penalties.
        ``y`` is ignored.
        """
        self._adopt(*run(series, validation, self.get_params()), {})
        return self

    def forecast(self, series: Any, steps: int = 1) -> np.ndarray | pd.DataFrame:
        """Return the expected next ``steps`` rows after ``series``, or after its last run.

        Named columns are matched by name, and give a DataFrame whose index counts the steps.
        """
        path = self._fitted.scaler.restore(self._mean_path(series, steps))
        last = series[-1] if isinstance(series, list | tuple) else series
        if not isinstance(last, pd.DataFrame):
            return path
        return pd.DataFrame(path, pd.RangeIndex(1, steps + 1, name="step"), self.node_names_)

    @torch.no_grad()
    def score(self, series: Any, y: None = None) -> float:
        """Return minus the loss per row of one-step forecasts: higher is better.

        It is the mean Gaussian log-likelihood, less its constant ``-p log(2 pi) / 2``.
        """
        values, scaler = join_runs(self._runs(series)), self._fitted.scaler
        if not (count := len(complete_pairs(values, self.lags_))):
            raise ValueError(f"Scoring needs at least {self.lags_ + 1} complete rows in a row.")
        model, total = self._fitted.network.block_model(), 0.0
        for chunk in chunks(values, overlap=self.lags_):
            X, Y = lagged_pairs(torch.from_numpy(scaler.standardize(np.asarray(chunk))), self.lags_)
            if len(rows := complete_pairs(np.asarray(chunk), self.lags_) - self.lags_):
                total += len(rows) * float(model.loss(X[rows], Y[rows]))
        return -(total / count + float(np.log(scaler.scale).sum()))

    def edges(self) -> pd.DataFrame:
        """Return a row for each edge: transitions, then dependences, the strongest first.

        The columns are ``source``, ``target``, ``graph``, ``lag`` (0 for a dependence), ``weight``
        (the standardised coefficient, or the partial correlation) and ``coefficient`` (the entry
        of B or Omega, in the user's units). A node's effect on itself is listed too.
        """
        return graphs.edge_table(self._fitted.network, self._in_units, self.node_names_)

    def to_networkx(self, graph: str = "joint") -> networkx.Graph:
        """Return the "joint", the "transition" (directed) or the "dependence" graph.

        Nodes carry their ``block`` and ``community``. Edges carry their ``weight``, as in ``jag_``
        or `edges`; where several lags link two nodes, that of the strongest.
        """
        edges = self.edges()
        nodes = pd.DataFrame(
            {"block": self.blocks_, "community": self.communities_}, self.node_names_
        )
        return graphs.to_networkx(graph, edges, self.jag_, nodes)

    def save(self, path: PathLike) -> None:
        """Write the fit to a file, whole or not at all."""
        persistence.save(path, self.get_params(), self._fitted, self.metadata_)

    @classmethod
    def load(cls, path: PathLike, *, device: torch.device | str = "cpu") -> Self:
        """Read a file that `save` wrote, with ``model_`` on ``device``. No code in it is run."""
        options, fitted, metadata = persistence.load(path)
        estimator = cls(**options)
        estimator._adopt(fitted, find_device(device), metadata)
        return estimator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _fitted(self) -> Fitted:
        check_is_fitted(self)
        return self._state

    def _runs(self, series: Any) -> list[np.ndarray]:
        return align(series, self._fitted.names, self.n_features_in_)

    def _mean_path(self, series: Any, steps: int) -> np.ndarray:
        """Return the forecasts on the model's scale: for ``robust="rank"``, as normal scores."""
        history = self._runs(series)[-1][-self.lags_ :]
        check_count("steps", steps)
        if len(history) < self.lags_:
            raise ValueError(f"A forecast needs at least {self.lags_} rows, got {len(history)}.")
        if (missing := np.isnan(history).any(0)).any():
            culprits = quote_names(np.array(self.node_names_)[missing])
            raise ValueError(
                f"Columns {culprits} are missing in the last "
                f"{self.lags_} row(s); fill them in, or end the series at a complete row."
            )
        state, path = self._fitted.scaler.tame(history)[::-1].ravel(), []
        for _ in range(steps):
            path.append(self._in_units.B.T @ state + self.intercept_)
            state = np.concatenate([path[-1], state])[: len(state)]
        return np.array(path)

    def _adopt(self, fitted: Fitted, device: torch.device, metadata: dict[str, Any]) -> None:
        record, p = fitted.record, len(fitted.communities)
        network = fitted.network.in_units(fitted.scaler.center, fitted.scaler.scale)
        matrices = [network.B.T.tocsr(), network.Omega, fitted.network.jag(fitted.phi)]
        if not (p > _MOST_DENSE_OUTPUT if self.sparse_output == "auto" else self.sparse_output):
            require_memory(8 * (network.lags + 2) * p**2, "Dense output", "set sparse_output=True.")
            matrices = [matrix.toarray() for matrix in matrices]
        model = network.block_model() if fitted.strategy == "tiled" else network.dense_model()
        self._state, self._in_units, self.metadata_ = fitted, network, metadata
        self.model_ = model.to(device, fitted.dtype)
        self.transition_, self.precision_, self.jag_ = matrices
        self.intercept_, self.blocks_, self.communities_ = (
            network.intercept,
            network.blocks,
            fitted.communities,
        )
        self.node_names_: list[Any] = list(fitted.names or np.arange(p).tolist())
        self.n_features_in_ = p
        if fitted.names:
            self.feature_names_in_ = np.array(fitted.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.n_pairs_, self.lags_, self.strategy_ = fitted.n_pairs, network.lags, fitted.strategy
        self.q_, self.penalty_, self.criterion_ = record.q, record.penalty, record.criterion
        self.lambda_b_ = self.lambda_b if record.lambda_b is None else record.lambda_b
        self.lambda_omega_ = (
            self.lambda_omega if record.lambda_omega is None else record.lambda_omega
        )
        self.converged_, self.spectral_radius_ = record.converged, record.spectral_radius
        self.selection_ = pd.DataFrame(record.selection, columns=_SELECTION)
        self.left_out_, self.decisions_, self.warnings_ = (
            record.left_out,
            record.decisions,
            record.warnings,
        )
