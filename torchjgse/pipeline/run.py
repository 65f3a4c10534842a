"""From the user's series and options to a fitted network."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchjgse import decompose
from torchjgse.data.blocks import as_labels
from torchjgse.data.sample import Sample, align, as_arrays, complete_pairs, join_runs
from torchjgse.data.scaling import Scaler
from torchjgse.exceptions import ConvergenceWarning, FitWarning, recording, warn
from torchjgse.pipeline.configure import check_options, choose_strategy, find_device, make_settings
from torchjgse.pipeline.dense import choose_lags, fit_dense, require_dense_memory
from torchjgse.pipeline.network import Network
from torchjgse.pipeline.settings import Record
from torchjgse.pipeline.tiled import fit_tiled, require_tiled_memory
from torchjgse.pipeline.work import Work


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a fit leaves, and all that a model file holds. The network is standardised."""

    network: Network
    scaler: Scaler
    communities: np.ndarray
    names: list[str] | None
    n_pairs: int
    strategy: str
    phi: float
    dtype: torch.dtype
    record: Record


@torch.no_grad()
def run(series: Any, validation: Any, options: dict[str, Any]) -> tuple[Fitted, torch.device]:
    """Fit a network under the options of `JGSE`. Return it, and the device that did the work."""
    check_options(options)
    first = series[0] if isinstance(series, list | tuple) and series else series
    tensor = (
        first
        if isinstance(first, torch.Tensor)
        else torch.empty(0, dtype=torch.float64, device="cpu")
    )
    device = find_device(tensor.device if options["device"] is None else options["device"])
    dtype = options["dtype"] or (torch.float32 if tensor.dtype == torch.float32 else torch.float64)
    runs, names = as_arrays(series)
    p, lags = runs[0].shape[1], 1 if options["lags"] == "auto" else int(options["lags"])
    strategy = choose_strategy(options, p, lags)
    if strategy == "dense":
        require_dense_memory(p, lags)
    else:
        require_tiled_memory(p, sum(map(len, runs)), lags)
    record = Record()
    with recording() as doubts:
        sample = Sample.prepare(
            runs,
            names,
            lags=lags,
            robust=options["robust"],
            standardize=options["standardize"],
            device=device,
        )
    if options["lags"] == "auto":
        settings = make_settings(options | {"lambda_b": None}, sample, dtype)
        sample = replace(sample, lags=choose_lags(sample, options["max_lags"], settings, record))
    settings = make_settings(options, sample, dtype)
    held_out = None if validation is None else _validation_sample(validation, sample, names)
    if strategy == "dense":
        network = fit_dense(sample, held_out, settings, record)
    else:
        checkpoint = None if options["checkpoint"] is None else Path(options["checkpoint"])
        samples = [sample] if held_out is None else [sample, held_out]
        work = Work(samples, settings, checkpoint, options["distributed"])
        network = fit_tiled(sample, held_out, settings, record, work)
    communities = decompose.louvain(network.jag(settings.phi), seed=settings.seed)
    _flag(network, record)
    record.warnings[:0] = doubts
    back = np.argsort(sample.order)
    network = network.select(back)
    network = replace(network, blocks=as_labels("blocks", network.blocks, p))
    communities = as_labels("communities", communities[back], p)
    return Fitted(
        network, sample.scaler, communities, names, sample.n, strategy, settings.phi, dtype, record
    ), device


def _validation_sample(validation: Any, sample: Sample, names: list[str] | None) -> Sample:
    series = join_runs(align(validation, names, sample.p))
    if len(complete_pairs(series, sample.lags)) < 2:
        raise ValueError(f"validation needs at least {sample.lags + 2} complete rows in a row.")
    return replace(sample, series=series)


def _flag(network: Network, record: Record) -> None:
    """Add the warnings that the finished network calls for, and give them all."""
    p, B = len(network.blocks), network.B.tocoo()
    if record.criterion and p > 1 and network.Omega.nnz == p and not (B.row % p != B.col).any():
        record.warnings.append(
            "No edge was found: the fit with independent nodes scored best. Any links are too weak "
            "to be told from noise with this many rows."
        )
    record.spectral_radius = float(network.block_model().spectral_radius())
    if record.spectral_radius >= 1:
        record.warnings.append(
            f"The fit is unstable (spectral radius {record.spectral_radius:.3f}), so its forecasts "
            "and impulse responses do not die out. Take differences of trending series."
        )
    for message in record.warnings:
        warn(message, ConvergenceWarning if "not converge" in message[:60] else FitWarning)
