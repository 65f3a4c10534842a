"""From the subjects' series to their `Network`s, with what there is to say about them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.exceptions import (
    ConvergenceWarning,
    DataWarning,
    FitWarning,
    quote_names,
    recording,
    warn,
)
from torchjgse.groups import pooling, sweeps
from torchjgse.groups.products import Products
from torchjgse.groups.subjects import Subjects
from torchjgse.network import Coefficients, Network, Provenance

FEW_PAIRS = 10
"""With fewer lagged pairs, only a very large change can be told from noise."""


@torch.no_grad()
def fit_networks(series: Any, options: dict[str, Any]) -> tuple[Network, dict[Hashable, Network]]:
    """Return the shared network, which records the fit, and each subject's."""
    device = pooling.device_of(options, series)
    with recording() as warned:
        subjects = Subjects.of(series)
        if len(subjects.names) < 2:
            raise ValueError(
                "The series are of one subject. Fit them with JGSE, or say whose they are: pass a "
                "mapping from names to series, or name the column in read_series(subject=...)."
            )
        pooled, products = pooling.pool(subjects, options, device)
        _warn_of_thin_data(subjects, products, pooled)
        start = pooled.standardized
        B, Omega = (torch.from_numpy(part.toarray()).to(device) for part in (start.B, start.Omega))
        found = sweeps.estimate(products, B, Omega)
        bases = [pooled, *(pooling.for_subject(pooled, runs) for runs in subjects.each())]
        shared, *own = map(_with_graphs, bases, found.B.cpu(), found.Omega.cpu())
        _warn_of_results(found, dict(zip(subjects.names, own, strict=True)))

    facts = Provenance(options, converged=found.converged)
    pairs = products.n.round().long().tolist()
    networks = {
        name: replace(network, provenance=replace(facts, n_pairs=n))
        for name, network, n in zip(subjects.names, own, pairs, strict=True)
    }
    facts = replace(facts, n_pairs=sum(pairs), decisions=[], warnings=warned)
    return replace(shared, provenance=facts), networks


def _with_graphs(network: Network, B: Tensor, Omega: Tensor) -> Network:
    sparse = (scipy.sparse.csr_array(part.numpy()) for part in (B, Omega))
    graphs = Coefficients(*sparse, np.zeros(network.p), np.zeros(network.p, dtype=np.int64))
    return replace(network, standardized=graphs, known_communities=None, known_radius=None)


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
        for name, constant, is_short in zip(subjects.names, subjects.constant, few, strict=True)
        if constant.any() and not is_short
    ]:
        warn(
            f"Some columns are constant or empty within subjects {', '.join(still)}. "
            "They are kept, with the shared network's edges for those columns.",
            DataWarning,
        )


def _warn_of_results(found: sweeps.Estimate, networks: dict[Hashable, Network]) -> None:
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
