"""Granger's test: does one node's past, at all its lags, help to forecast another?"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.stats
import torch
from torch import Tensor

from torchjgse.data.panel import Panel
from torchjgse.data.support import on_host
from torchjgse.exceptions import FitWarning, warn
from torchjgse.inference.corrections import persistence_inflation
from torchjgse.inference.edges import benjamini_hochberg, score_tests, tested_rows
from torchjgse.inference.regression import Regressions, clusters_of
from torchjgse.memory import require_memory
from torchjgse.network import Network

Nodes = Hashable | Sequence[Hashable] | None

_RIDGE = 1e-10
"""A lag that is already among the controls has nothing left, and then adds nothing."""

_MUCH_INFLATION = 1.25
"""With variances this many times the classical ones, a 5% test rejects about 8%."""


class _Pairs(NamedTuple):
    """For each source and target, the F statistic and the factor on its variance."""

    statistic: np.ndarray
    inflation: np.ndarray
    freedom: np.ndarray


def granger(
    fit: Any, series: Any, *, sources: Nodes = None, targets: Nodes = None, inputs: Any = None
) -> pd.DataFrame:
    """Test whether the past of each node helps to forecast each other node, at any of its lags.

    Each target is regressed on its own past, on its other drivers in the fit, and on all the lags
    of the source, so there may be more nodes than rows. The F statistic is corrected for changing
    volatility, for persistence, and for differences between subjects.

    A fit with ``lambda_b=0`` gets the classical test, that of statsmodels' ``test_causality``.

    Parameters
    ----------
    fit : Network, fitted JGSE or GroupJGSE, or module
    series : array, tensor, DataFrame, or a list of them
    sources, targets : a node or a list of nodes, optional
        Test the one set against the other, in a single row. One that is left out stands for all
        the other nodes. For a sparse fit, the pairs' p-values are combined by Cauchy's rule, and
        ``statistic`` is their mean F.
    inputs : table, optional
        As in `JGSE.fit`.

    Returns
    -------
    DataFrame
        ``source``, ``target``, ``statistic``, its numerator's ``df``, ``p_value``, and ``q_value``
        after Benjamini and Hochberg. The surest pair comes first.

    References
    ----------
    Granger (1969), Econometrica 37. Liu and Xie (2020), Cauchy combination test, JASA 115.

    Examples
    --------
    >>> import numpy as np
    >>> from torchjgse import JGSE, analysis
    >>> series = np.random.default_rng(0).standard_normal((300, 3))
    >>> series[2:, 1] += 0.5 * series[:-2, 0]
    >>> table = analysis.granger(JGSE(lags=2).fit(series), series)
    >>> table[table["q_value"] < 0.01][["source", "target"]].to_numpy().tolist()
    [[0, 1]]
    """
    network, panel = tested_rows(fit, series, inputs)
    (p, lags), names = network.standardized.layout, pd.Index(network.node_names)
    causing, caused = _sets(network, sources, targets)
    require_memory(100 * p * len(caused), "A table of Granger tests", "name fewer targets.")
    options = network.provenance.options if network.provenance else {}
    classical = options.get("lambda_b") is not None and not on_host(options["lambda_b"]).any()
    if classical and panel.n <= lags * p + panel.known_terms:
        raise ValueError("There are too few rows to test an unpenalised fit; fit with JGSE().")
    with torch.no_grad():
        pairs = _test_pairs(network, panel, caused, classical)
    i, j = (own.ravel() for own in np.meshgrid(causing, np.arange(len(caused)), indexing="ij"))
    rows = i + p * np.arange(lags)[:, None]
    tested = (i != caused[j]) & network.support.allows("transition", rows, caused[j]).any(0)
    i, j = i[tested], j[tested]
    statistic, freedom = pairs.statistic[i, j], pairs.freedom[i, j]
    if classical:
        _warn_if_inflated(pairs.inflation[i, j])
    else:
        statistic = statistic / pairs.inflation[i, j]
    p_value = scipy.stats.f.sf(statistic, lags, freedom)
    table = {"source": names[i], "target": names[caused[j]], "statistic": statistic, "df": lags}
    if sources is not None or targets is not None:
        if not len(i):
            raise ValueError("The fit's options rule out every drive between these sets.")
        ends = (tuple(names[own]) if len(own) > 1 else names[own[0]] for own in (causing, caused))
        whole = _wald(panel, causing, caused) if classical else _cauchy(statistic, p_value)
        table = dict(zip(table, [*([end] for end in ends), [whole[0]], lags * len(i)], strict=True))
        p_value = np.array([whole[1]])
    result = pd.DataFrame(table | {"p_value": p_value})
    result = result.sort_values(
        ["p_value", "statistic"], ascending=[True, False], ignore_index=True
    )
    return result.assign(q_value=benjamini_hochberg(result["p_value"].to_numpy(), len(result)))


def _sets(network: Network, sources: Nodes, targets: Nodes) -> tuple[np.ndarray, np.ndarray]:
    causing, caused = network.positions("sources", sources), network.positions("targets", targets)
    if sources is None and targets is None:
        return causing, caused
    causing = np.setdiff1d(causing, caused) if sources is None else causing
    caused = np.setdiff1d(caused, causing) if targets is None else caused
    if np.isin(causing, caused).any() or not (len(causing) and len(caused)):
        raise ValueError("sources and targets must each have a node, and none in common.")
    return causing, caused


def _test_pairs(network: Network, panel: Panel, caused: np.ndarray, classical: bool) -> _Pairs:
    (p, lags), past, present = network.standardized.layout, panel.past(), panel.present()
    controls = np.ones((1, p), dtype=bool).repeat(lags * p, 0) if classical else None
    if controls is None:
        evidence = score_tests(panel, network.standardized, network.support)
        for message in evidence.doubts:
            warn(message, FitWarning)
    by_source, clusters, columns = past.transpose(0, 1).double(), clusters_of(panel), []
    for target in caused:
        rows = np.arange(lags * p) if classical else evidence.parents[:, [target]].indices
        rows = np.union1d(rows, target + p * np.arange(lags))
        rows = rows[network.support.allows("transition", rows, target)]
        columns.append(_test_target(by_source, present[target].double(), rows, panel, clusters))
    statistic, inflation, freedom = (np.stack(own, 1) for own in zip(*columns, strict=True))
    memory = (past[0] * present).sum(-1).cpu().double().numpy()
    spurious = persistence_inflation(memory, np.arange(p)[:, None], caused, panel.n)
    # Statsmodels counts the residuals' degrees of freedom in all the equations.
    return _Pairs(statistic, inflation * (1 if classical else spurious), freedom * p**classical)


def _test_target(
    by_source: Tensor, present: Tensor, rows: np.ndarray, panel: Panel, clusters: Tensor | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test each source of one target, whose controls are these ``rows`` of B."""
    p, lags, _ = by_source.shape
    lag, source = (torch.from_numpy(own).to(present.device) for own in np.divmod(rows, p))
    fit = Regressions(by_source[source, lag][None], present[None], panel.layers, panel.known_terms)
    basis, residual, whitener = fit.basis[0], fit.residual[0], fit.whitener[0]
    identity = torch.eye(lags, dtype=present.dtype, device=present.device)

    # What the source's lags that are no controls would add, and what those that are have added.
    left = by_source - by_source @ basis.T @ basis
    score = left @ residual
    added = (score * torch.linalg.solve(left @ left.mT + _RIDGE * identity, score)).sum(1)
    directions, values = by_source.new_zeros(p, lags, len(rows)), by_source.new_zeros(p, lags)
    directions[source, lag], values[source, lag] = whitener.T, fit.coefficients[0]
    absent = torch.diag_embed(~directions.any(-1))
    held = (values * torch.linalg.solve(directions @ directions.mT + absent, values)).sum(1)
    freedom = (panel.n - panel.known_terms - len(rows) - absent.sum((1, 2))).clamp(min=1)
    noise = (residual.square().sum() - added).clamp(min=_RIDGE) / freedom

    # One factor for the target, from all its possible sources: each alone would be too noisy.
    parts = torch.nn.functional.normalize(left + directions @ basis, dim=-1) * fit.restored()[0]
    parts = fit.by_time(parts)
    if clusters is None:
        variance = parts.square().sum(-1).mean()
    else:
        variance = fit.variance_between(parts @ clusters.T, clusters).mean()
    inflation = variance * panel.n / fit.restored().square().sum()
    results = (added + held) / lags / noise, inflation.expand(p), freedom.double()
    return tuple(torch.stack(results).cpu().numpy())


def _wald(panel: Panel, causing: np.ndarray, caused: np.ndarray) -> tuple[float, float]:
    """Return the classical F statistic of a set of sources on a set of targets, and its p-value."""
    past, present = panel.past().double(), panel.present().double()[caused]

    def left(sources: np.ndarray) -> Tensor:
        basis = torch.linalg.qr(past[:, sources].flatten(0, 1).T)[0]
        residuals = present - present @ basis @ basis.T
        return residuals @ residuals.T

    nodes, freedom = np.arange(panel.p), panel.n - panel.known_terms - panel.lags * panel.p
    errors, count = left(nodes), panel.lags * len(causing) * len(caused)
    gain = torch.linalg.solve(errors, left(np.setdiff1d(nodes, causing)) - errors).trace()
    statistic = float(gain) * freedom / count
    return statistic, float(scipy.stats.f.sf(statistic, count, freedom * panel.p))


def _cauchy(statistics: np.ndarray, p_values: np.ndarray) -> tuple[float, float]:
    combined = scipy.stats.cauchy.isf(p_values.clip(1e-300, 1 - 1e-9)).mean()
    return float(statistics.mean()), float(scipy.stats.cauchy.sf(combined))


def _warn_if_inflated(factors: np.ndarray) -> None:
    if len(factors) and (factor := float(factors.mean())) > _MUCH_INFLATION:
        warn(
            f"Changing volatility, or differences between subjects, make these classical F "
            f"statistics about {factor:.2g} times too large. A default fit's tests allow for it.",
            FitWarning,
        )
