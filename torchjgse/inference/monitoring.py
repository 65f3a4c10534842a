"""Watch new rows for departures from a fitted network."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.signal

from torchjgse.data.sample import join_runs
from torchjgse.memory import require_memory
from torchjgse.network import Network, NetworkLike, as_network
from torchjgse.options import check_level

_SHORT, _LONG = 10, 50
"""The rows over which a running mean forgets: for the nodes, and for the edges, of which each row
says less."""

_FEWEST_REFERENCE = 50
"""With fewer rows, the running means of the reference have hardly begun."""

_SHRINKAGE = 1e-6
"""Keeps the covariance of series that follow from each other invertible."""


@dataclass(frozen=True, eq=False)
class Monitor:
    """When, and where, series depart from a network.

    Attributes
    ----------
    score, alarm : Series
        For each row, how unusual the rows up to it are, and whether that passes the ``threshold``.
        The score is NaN where a row has a gap or no past.
    threshold : float
    nodes : DataFrame
        Indexed by node, the clearest departure first: its ``z``, whether that is in the ``mean`` or
        in the ``variance`` of its noise (``kind``), and the row ``since`` which it has held.
    edges : DataFrame
        The same for each edge of the network: ``source``, ``target``, ``graph``, ``lag``, ``z`` and
        ``since``. A positive z means that the edge's weight has risen. Both tables pick the most
        telling start, so the z of an unchanged one can reach about 4.
    """

    score: pd.Series = field(repr=False)
    threshold: float
    alarm: pd.Series = field(repr=False)
    nodes: pd.DataFrame = field(repr=False)
    edges: pd.DataFrame = field(repr=False)


def monitor(
    fit: NetworkLike,
    series: Any,
    *,
    reference: Any,
    false_alarms: float = 0.01,
    inputs: Any = None,
    reference_inputs: Any = None,
) -> Monitor:
    """Say when new rows depart from a network, at which node, and on which edge.

    A row's score is the most unusual of five charts: the Mahalanobis length of its residuals, the
    running mean of that, the length of the residuals' running mean, the length of the row itself,
    and the largest running score test of an edge. No score uses a later row.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    series : array, tensor or DataFrame
        The rows to watch.
    reference : the same
        Rows in which all was well, and which were not fitted. They set the scale of each chart,
        and the threshold. Several times ``1 / false_alarms`` are needed for that to be accurate.
    false_alarms : float
        The share of the reference's rows that raise an alarm.
    inputs, reference_inputs : table, optional
        As in `JGSE.fit`.

    Returns
    -------
    Monitor

    References
    ----------
    Lowry, Woodall, Champ and Rigdon (1992), A multivariate exponentially weighted moving average
    control chart, Technometrics 34.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(6, 1500).series
    >>> later = series[1000:].copy()
    >>> later[250:, 4] += 5
    >>> watch = analysis.monitor(JGSE().fit(series[:500]), later, reference=series[500:1000])
    >>> bool(watch.alarm[250]), int(watch.nodes.index[0])
    (True, 4)
    """
    network, share = as_network(fit), check_level(false_alarms, "false_alarms")
    edges = network.edges()[["source", "target", "graph", "lag"]]
    usual = _Evidence.of(network, edges, reference, reference_inputs)
    if len(usual.rows) < _FEWEST_REFERENCE:
        raise ValueError(
            f"reference has {len(usual.rows)} complete lagged pairs, and needs "
            f"{_FEWEST_REFERENCE}; give more rows in which all was well."
        )
    new = _Evidence.of(network, edges, series, inputs)
    normal, charts = (np.log(own.charts(network, usual) + 1e-12) for own in (usual, new))
    middle, high = np.quantile(normal, [0.5, 1 - share], axis=0)
    scale = np.where(high > middle, high - middle, np.inf)
    threshold = float(np.quantile(((normal - middle) / scale).max(1), 1 - share, method="higher"))
    score = pd.Series(np.nan, new.labels, name="score")
    score.iloc[new.rows] = ((charts - middle) / scale).max(1)
    z, since = new.departures(new.scores, usual.scores)
    edges = edges.assign(z=z, since=since).sort_values("z", key=abs, ascending=False)
    return Monitor(
        score,
        threshold,
        (score > threshold).rename("alarm"),
        _nodes(network, new, usual),
        edges.reset_index(drop=True),
    )


@dataclass(frozen=True, eq=False)
class _Evidence:
    """For the complete ``rows``: their standardised values, residuals, the residuals times Omega,
    and the gradient of the log-likelihood in each edge's weight.
    """

    labels: pd.Index
    rows: np.ndarray
    values: np.ndarray
    residuals: np.ndarray
    errors: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, network: Network, edges: pd.DataFrame, series: Any, inputs: Any) -> "_Evidence":
        runs, Omega = network.runs(series), network.standardized.Omega
        if len(runs.values) > 1:
            raise ValueError(
                "monitor takes one run at a time, with no break in it; pass each alone."
            )
        residuals = np.asarray(network.residuals(runs, inputs=network.inputs_of(series, inputs)))
        if not len(rows := np.flatnonzero(~np.isnan(residuals).any(1))):
            raise ValueError(f"The series need at least {network.lags + 1} complete rows in a row.")
        require_memory(40 * len(rows) * len(edges), "Monitoring", "pass fewer rows at a time.")
        values = np.nan_to_num(network.scaler.standardize(join_runs(runs.values)))
        residuals = residuals[rows] / network.scaler.scale
        errors, names, lag = (
            residuals @ Omega,
            pd.Index(network.node_names),
            edges["lag"].to_numpy(),
        )
        i, j = (names.get_indexer(edges[end]) for end in ("source", "target"))
        scores = np.where(lag > 0, values[rows[:, None] - lag, i], errors[:, i]) * errors[:, j]
        same = isinstance(series, pd.DataFrame) and len(series) == len(values)
        labels = runs.times[0] if runs.times else series.index if same else range(len(values))
        return cls(pd.Index(labels), rows, values[rows], residuals, errors, scores)

    def charts(self, network: Network, usual: "_Evidence") -> np.ndarray:
        """Return a column for each chart."""
        lengths = (self.residuals * self.errors).sum(1)
        drift = _running(self.residuals, _SHORT)
        typical = float((usual.residuals * usual.errors).sum(1).mean())
        charts = [lengths, typical + _running(lengths - typical, _SHORT)]
        charts.append((drift @ network.standardized.Omega * drift).sum(1))
        if (history := network.history) is not None:
            moments = history.running.moments(network.scaler)
            centred, covariance = self.values - moments.mean_y.numpy(), moments.yy.numpy()
            ridged = covariance + _SHRINKAGE * np.diag(covariance.diagonal())
            charts.append((np.linalg.solve(ridged, centred.T).T * centred).sum(1))
        running = (
            _running(_standardised(own.scores, usual.scores), _LONG) for own in (self, usual)
        )
        # Real scores have a memory, so each is held against its own running mean in the reference.
        ours, theirs = running
        spread = np.maximum(np.square(theirs).mean(0), 1 / (2 * _LONG))
        return np.stack([*charts, (ours**2 / spread).max(1, initial=0)], 1)

    def departures(self, values: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, pd.Index]:
        """Return for each column the z of its most telling last rows, and the first of those."""
        counts = np.arange(1, len(values) + 1)[:, None]
        z = _standardised(values, usual)[::-1].cumsum(0) / np.sqrt(
            counts * (1 + counts / len(usual))
        )
        z[: min(_SHORT, len(z)) - 1] = 0  # A few products are far from normal.
        best = np.abs(z).argmax(0)
        return z[best, np.arange(z.shape[1])], self.labels[self.rows[::-1][best]]


def _nodes(network: Network, new: _Evidence, usual: _Evidence) -> pd.DataFrame:
    tables = []
    for kind, power in (("mean", 1), ("variance", 2)):
        z, since = new.departures(new.errors**power, usual.errors**power)
        # A shift of the mean raises the squares too, so they count in units of their own spread.
        ratio = (usual.errors**power).std(0) / np.maximum((new.errors**power).std(0), 1e-30)
        table = {"z": z * np.minimum(ratio, 1) ** (power - 1), "kind": kind, "since": since}
        tables.append(pd.DataFrame(table, pd.Index(network.node_names, name="node")))
    both = pd.concat(tables).sort_values("z", key=abs, ascending=False)
    return both[~both.index.duplicated()]


def _standardised(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return (values - usual.mean(0)) / np.maximum(usual.std(0), 1e-12)


def _running(values: np.ndarray, rows: int) -> np.ndarray:
    return scipy.signal.lfilter([1 / rows], [1, 1 / rows - 1], values, axis=0)
