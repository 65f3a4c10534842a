"""Fit everyone as one network, which settles the lags and how the series are adjusted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchjgse.data.memory import require_memory
from torchjgse.estimator import JGSE
from torchjgse.groups.products import Products, level_of
from torchjgse.groups.subjects import Subjects
from torchjgse.network import Network
from torchjgse.pipeline.configure import check_options, find_device, place

MOST_PREDICTORS = 500
"""Of nodes times lags. Every subject has dense matrices, and a sweep's work grows as the cube."""

_COPIES = 30
"""About how many matrices of B's width a subject needs at a time."""


def device_of(options: dict[str, Any], series: Any) -> torch.device:
    """Check the options, and return the device that they ask for, or else that of a tensor."""
    first = next(iter(series.values()), None) if isinstance(series, Mapping) else series
    return find_device(place(check_options(JGSE(**options).get_params()), first).device)


def pool(
    subjects: Subjects, options: dict[str, Any], device: torch.device
) -> tuple[Network, Products]:
    """Return the pooled network, and the subjects' products as it reads their series."""
    lags = options["lags"]
    _require_room(subjects, 1 if isinstance(lags, str) else lags, device)
    runs = subjects.together()
    means = [np.concatenate(part.values) for part in subjects.parts]
    means = [np.nansum(own, 0) / np.maximum((~np.isnan(own)).sum(0), 1) for own in means]
    centred = [run - means[own] for run, own in zip(runs.values, runs.subjects or [], strict=True)]
    estimator = JGSE(**options | {"device": device}, subnetworks=None, strategy="dense")
    pooled = estimator.fit(replace(runs, values=centred)).network_
    _require_room(subjects, pooled.lags, device)
    return pooled, Products.of(subjects, pooled, device)


def for_subject(pooled: Network, runs: Any) -> Network:
    """Return the pooled network about a subject's own levels."""
    scaler = pooled.scaler
    centre = scaler.center + scaler.scale * level_of(pooled, runs)
    return replace(pooled, scaler=replace(scaler, center=centre))


def _require_room(subjects: Subjects, lags: int, device: torch.device) -> None:
    count, size = len(subjects.names), subjects.p * lags
    remedy = "choose fewer nodes or lags, or pool the subjects with JGSE"
    if size > MOST_PREDICTORS:
        raise ValueError(
            f"Networks by subject take at most {MOST_PREDICTORS} nodes times lags, and "
            f"{subjects.p} nodes at {lags} lag(s) are {size}; {remedy}."
        )
    what = f"A network for each of {count} subjects"
    require_memory(8 * _COPIES * count * size**2, what, remedy, device=device)
