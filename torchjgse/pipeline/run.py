"""From the user's series and options to a fitted network."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from torchjgse import decompose
from torchjgse.data.blocks import as_labels
from torchjgse.data.sample import Sample, align, as_arrays, complete_pairs, join_runs
from torchjgse.data.scaling import Scaler
from torchjgse.data.series import chunks
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.pipeline.configure import check_options, choose_strategy, find_device, make_settings
from torchjgse.pipeline.dense import choose_lags, fit_dense, require_dense_memory
from torchjgse.pipeline.network import Network
from torchjgse.pipeline.settings import Record, Settings
from torchjgse.pipeline.tiled import fit_tiled, require_tiled_memory
from torchjgse.pipeline.work import Work, digest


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
    device, dtype = _device_and_dtype(series, options)
    runs, names = as_arrays(series)
    p, lags = runs[0].shape[1], 1 if options["lags"] == "auto" else int(options["lags"])
    strategy = choose_strategy(options, p, lags)
    if strategy == "dense":
        require_dense_memory(p, lags)
    else:
        require_tiled_memory(p, sum(map(len, runs)), lags)
    record, cleaning = Record(), {name: options[name] for name in ("robust", "standardize")}
    with recording() as warned:
        sample = Sample.prepare(runs, names, lags=lags, device=device, **cleaning)
        if options["lags"] == "auto":
            settings = make_settings(options | {"lambda_b": None}, sample, dtype)
            lags = choose_lags(sample, options["max_lags"], settings, record)
            sample = replace(sample, lags=lags)
        settings = make_settings(options, sample, dtype)
        held_out = None if validation is None else _validation_sample(validation, sample, names)
        if strategy == "dense":
            network = fit_dense(sample, held_out, settings, record)
        else:
            samples = [sample] if held_out is None else [sample, held_out]
            fingerprint = partial(_fingerprint, samples, settings)
            sharing = options["checkpoint"], options["distributed"]
            with Work(fingerprint, *sharing, settings.progress) as work:
                network = fit_tiled(sample, held_out, settings, record, work)
        _flag(network, record)
    record.warnings = warned
    back = np.argsort(sample.order)
    communities = decompose.louvain(network.jag(settings.phi), seed=settings.seed)[back]
    network = replace(network.select(back), blocks=as_labels("blocks", network.blocks[back], p))
    communities = as_labels("communities", communities, p)
    facts = (names, sample.n, strategy, settings.phi, dtype)
    return Fitted(network, sample.scaler, communities, *facts, record), device


def _device_and_dtype(series: Any, options: dict[str, Any]) -> tuple[torch.device, torch.dtype]:
    """Follow the options, or else a tensor's own device and dtype."""
    first = series[0] if isinstance(series, list | tuple) and series else series
    own = first.device if isinstance(first, torch.Tensor) else "cpu"
    single = isinstance(first, torch.Tensor) and first.dtype == torch.float32
    device = find_device(own if options["device"] is None else options["device"])
    return device, options["dtype"] or (torch.float32 if single else torch.float64)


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
        warn(message, FitWarning)


def _fingerprint(samples: Sequence[Sample], settings: Settings) -> dict[str, str]:
    scaler = samples[0].scaler
    parts = {
        "data": digest(chunk for sample in samples for chunk in chunks(sample.series)),
        "lags": repr(samples[0].lags),
        # Not the fitted values, whose last bits may differ from one machine to the next.
        "robust or standardize": repr((len(scaler.knots), bool((scaler.scale == 1).all()))),
    }
    for name in (field.name for field in fields(settings) if field.name != "progress"):
        value = getattr(settings, name)
        value = value.cpu().numpy() if isinstance(value, torch.Tensor) else value
        parts[name] = digest([value]) if isinstance(value, np.ndarray) else repr(value)
    return parts
