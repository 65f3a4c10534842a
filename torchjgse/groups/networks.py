"""From the subjects' series to their `Network`s, with what there is to say about them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchjgse.data.sample import join_runs
from torchjgse.data.subjects import Subjects
from torchjgse.exceptions import (
    ConvergenceWarning,
    DataWarning,
    FitWarning,
    quote_names,
    recording,
    warn,
)
from torchjgse.groups import pooling, posterior
from torchjgse.groups.products import Products
from torchjgse.io.checks import complete_pairs
from torchjgse.network import Network, Provenance
from torchjgse.solvers.likelihood import diagonal, outer

FEW_PAIRS = 10
"""With fewer lagged pairs, only a very large change can be told from noise."""

_NEARLY_COMPLETE = 0.99
"""With this share of the cells known, it hardly matters under whose network the rest are filled."""

_OTHER_SCALE = 4.0
"""People differ in how much their ratings vary, but seldom by this factor in every item."""

ROUNDING = 1e-9
"""Weights that differ by less are the same weight, computed in two ways."""


@torch.no_grad()
def fit_networks(
    series: Any, inputs: Any, options: dict[str, Any]
) -> tuple[Network, dict[Hashable, Network]]:
    """Return the shared network, which records the fit, and each subject's."""
    device = pooling.device_of(options, series)
    with recording() as warned:
        subjects = Subjects.of(series, inputs)
        if len(subjects.names) < 2:
            raise ValueError(
                "The series are of one subject. Fit them with JGSE, or say whose they are: pass a "
                "mapping from names to series, or name the column in read_series(group=...)."
            )
        pooled = pooling.pool(subjects, options, device)
        _warn_of_thin_data(subjects, pooled.products, pooled.network)
        _warn_of_other_scales(subjects, pooled.products)
        start = pooled.network.standardized
        B, Omega = (torch.from_numpy(part.toarray()).to(device) for part in (start.B, start.Omega))
        refill = pooled.refilled if pooled.panel.observed < _NEARLY_COMPLETE else None
        found = posterior.estimate(pooled.products, B, Omega, refill, progress=options["progress"])
        shared, *others = map(pooled.with_graphs, found.B.cpu(), found.Omega.cpu())
        facts, networks = Provenance(options, converged=found.converged), {}
        for number, name in enumerate(subjects.names):
            runs, given = subjects.one(number)
            own = others[number].for_subject(runs, inputs=given)
            pairs = len(complete_pairs(join_runs(runs.values), shared.lags))
            networks[name] = replace(own, provenance=replace(facts, n_pairs=pairs))
        sound = (pooled.products.n >= FEW_PAIRS).cpu().numpy() & (subjects.ranges > 0).all(1)
        pooling.warn_of_unadjusted(subjects.only(np.flatnonzero(sound).tolist()), options, shared)
        _warn_of_results(found, networks)

    pairs, decisions = (shared.provenance or facts).n_pairs, _decisions(pooled.network, found)
    worth = (pooled.network.provenance or facts).worth
    facts = replace(facts, n_pairs=pairs, worth=worth, decisions=decisions, warnings=warned)
    return replace(shared, provenance=facts), networks


def _decisions(pooled: Network, found: posterior.Estimate) -> list[str]:
    """Return what the pooled fit decided, and how much the subjects turned out to differ."""
    unit = diagonal(found.Omega).rsqrt()
    partial = (found.Omega * outer(unit, unit)).triu(1)
    transitions, dependences = (
        float(((own[1:] - own[0]).abs() > ROUNDING).sum()) / (len(own) - 1)
        for own in (found.B, partial)
    )
    pooling_decided = (pooled.provenance or Provenance()).decisions
    return [
        *pooling_decided,
        f"On average each of the {len(partial) - 1} subjects departs from the shared network in "
        f"{transitions:.3g} transitions and {dependences:.3g} dependences.",
    ]


def _warn_of_thin_data(subjects: Subjects, products: Products, pooled: Network) -> None:
    few = (products.n < FEW_PAIRS).tolist()
    if short := [name for name, is_short in zip(subjects.names, few, strict=True) if is_short]:
        warn(
            f"Subjects {quote_names(short, len(short))} have fewer than {FEW_PAIRS} lagged pairs. "
            "They are kept, but their networks say little beyond the shared one.",
            DataWarning,
        )
    nodes = np.array(pooled.node_names, dtype=object)
    if still := [
        f"{str(name)!r} ({quote_names(nodes[constant])})"
        for name, constant, is_short in zip(
            subjects.names, ~(subjects.ranges > 0), few, strict=True
        )
        if constant.any() and not is_short
    ]:
        warn(
            f"Some columns are constant or empty within subjects {', '.join(still)}. "
            "They are kept, with the shared network's edges for those columns.",
            DataWarning,
        )


def _warn_of_other_scales(subjects: Subjects, products: Products) -> None:
    n, variances = products.n.cpu().numpy(), diagonal(products.yy).cpu().numpy()
    usable = np.flatnonzero((n >= FEW_PAIRS) & (variances > 0).all(1))
    if len(usable) < 3:
        return
    logs = np.log(variances[usable] / n[usable, None]) / 2
    logs -= np.median(logs, 0)
    apart = (np.abs(logs.mean(1)) > np.log(_OTHER_SCALE)) & (np.abs(np.sign(logs).mean(1)) == 1)
    if apart.any():
        names, factor = (
            [subjects.names[own] for own in usable[apart]],
            np.exp(logs[apart][0].mean()),
        )
        warn(
            f"Subjects {quote_names(names)} are on another scale than the rest in every column "
            f"(the first by a factor of {factor:.2g}), which gives false changes. If their units "
            "differ, divide each subject's series by its own deviation.",
            DataWarning,
        )


def _warn_of_results(found: posterior.Estimate, networks: dict[Hashable, Network]) -> None:
    if not found.converged:
        warn(
            f"The subjects' networks were still changing after {found.sweeps} sweeps, so weak "
            "edges are unsettled. Drop columns that nearly repeat others, or take differences.",
            ConvergenceWarning,
        )
    if unstable := [name for name, network in networks.items() if network.spectral_radius >= 1]:
        warn(
            f"The networks of subjects {quote_names(unstable)} are unstable, so their forecasts "
            "and impulse responses do not die out. Take differences of trending series.",
            FitWarning,
        )
