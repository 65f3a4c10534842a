"""What a fit starts from: the checked sample, any validation data, and where its work is kept."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import torch

from torchjgse.data.inputs import line_up
from torchjgse.data.sample import Sample, align, as_arrays
from torchjgse.memory import chunks
from torchjgse.pipeline.adjustment.survey import Survey
from torchjgse.pipeline.configure import choose_strategy
from torchjgse.pipeline.notes import Notes, decided
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.strategies import require_fit_memory
from torchjgse.pipeline.work import Work, digest

_NO_BEARING = ("checkpoint", "distributed", "device", "progress", "callback", "apart")
"""The settings that an answer does not depend on."""


def prepare(series: Any, inputs: Any, settings: Settings) -> Sample:
    """Check the series and learn their scaling, once it is clear that the fit will have room."""
    runs = as_arrays(series)
    p, length = runs.values[0].shape[1], sum(map(len, runs.values))
    lags = settings.lags if isinstance(settings.lags, int) else 1
    device = torch.device(settings.device or "cpu")
    if lags < length:  # Or else too few rows are the better reason to give.
        require_fit_memory(choose_strategy(settings, p, lags), p, length, lags, device)
    return Sample.prepare(
        runs,
        line_up(inputs, series, runs),
        lags=lags,
        robust=settings.robust,
        standardize=settings.standardize,
        complete_only=settings.incomplete == "drop",
        tails=bool(settings.adjust and settings.adjust.tails),
        device=device,
        trend=bool(settings.adjust and settings.adjust.trend),
        levels=bool(settings.adjust and settings.adjust.levels),
    )


def validation_sample(validation: Any, inputs: Any, sample: Sample) -> Sample | None:
    """Return other series of the same nodes, scaled and ordered like the sample."""
    if validation is None:
        return None
    if (inputs is None) != (sample.inputs is None):
        raise ValueError(
            "With validation data, pass both inputs and validation_inputs, or neither."
        )
    runs = align(validation, sample.given.names, sample.p)
    other = Sample.on_scale(runs, line_up(inputs, validation, runs), sample.scaler, sample.lags)
    return replace(other, order=sample.order, device=sample.device)


def open_work(sample: Sample, validation: Sample | None, settings: Settings) -> Work:
    """Return what runs the tasks. Only a tiled fit is long enough to be shared and kept."""

    def fingerprint() -> dict[str, str]:
        samples = [sample] if validation is None else [sample, validation]
        parts = {
            "data": digest(np.asarray(chunk) for own in samples for chunk in chunks(own.series))
        }
        parts["times, subjects or inputs"] = digest(
            array for own in samples for array in vars(Survey.of(own, settings).timeline).values()
        )
        for name in (field.name for field in fields(settings) if field.name not in _NO_BEARING):
            value = getattr(settings, name)
            value = value.cpu().numpy() if isinstance(value, torch.Tensor) else value
            parts[name] = digest([value]) if isinstance(value, np.ndarray) else repr(value)
        return parts

    if settings.strategy == "tiled":
        return Work(fingerprint, settings.checkpoint, settings.distributed, settings.progress)
    return Work(fingerprint, None, False, settings.progress)


def resumption(work: Work) -> Notes:
    """Say how much of the work was found in a checkpoint."""
    resumed = f"Resumed from a checkpoint with {work.resumed} finished tasks."
    return decided(resumed) if work.resumed else Notes()
