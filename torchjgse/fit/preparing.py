"""What a fit starts from: the checked sample, any validation data, and where its work is kept."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy.sparse
import torch

from torchjgse.adjust.clock import Clock
from torchjgse.adjust.grid import Timeline
from torchjgse.data.inputs import Inputs, line_up
from torchjgse.data.sample import Sample, align, as_arrays
from torchjgse.fit.checkpoint import Checkpoint
from torchjgse.fit.configure import choose_strategy, require_dense_memory, require_tiled_memory
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Task
from torchjgse.fit.work import Work, digest
from torchjgse.io.checks import has_unit_root
from torchjgse.memory import chunks
from torchjgse.penalty_names import STEADY, family

_NO_BEARING = ("checkpoint", "distributed", "device", "progress", "callback", "support", "backend")
"""The settings that an answer does not depend on."""


def prepare(series: Any, inputs: Any, settings: Settings) -> Sample:
    """Check the series and learn their scaling, once it is clear that the fit will have room."""
    runs = as_arrays(series)
    p, length = runs.values[0].shape[1], sum(map(len, runs.values))
    lags = settings.lags if isinstance(settings.lags, int) else 1
    device = torch.device(settings.device or "cpu")
    if lags < length:  # Or else too few rows are the better reason to give.
        joint_lags = 1 if family(settings.penalty) == "average" else lags
        if choose_strategy(settings, p, lags) == "dense":
            require_dense_memory(p, joint_lags, device)
        else:
            require_tiled_memory(p, length, joint_lags, device)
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
    """Return what runs the tasks: shared among any ranks, and kept in any checkpoint."""

    def fingerprint() -> dict[str, str]:
        samples = [sample] if validation is None else [sample, validation]
        parts = {
            "data": digest(np.asarray(chunk) for own in samples for chunk in chunks(own.series))
        }
        lines = (Timeline.of(own, Clock.of(own.given), Inputs.of(own.inputs)) for own in samples)
        parts["times, subjects or inputs"] = digest(a for own in lines for a in vars(own).values())
        for name in (field.name for field in fields(settings) if field.name not in _NO_BEARING):
            parts[name] = _summary(getattr(settings, name))
        return parts

    folder = settings.checkpoint
    if isinstance(folder, Checkpoint) and folder.only_tiled and settings.strategy != "tiled":
        folder = None
    return Work(fingerprint, folder, settings.distributed, settings.progress)


def with_unit_roots_barred(task: Task) -> Task:
    """Rule out the drives from nodes with a unit root, if the penalty's name asks for that."""
    if not task.settings.penalty.endswith(STEADY):
        return task
    panel = task.source.panel()
    last, present = (own - own.mean(-1, keepdim=True) for own in map(panel.at_lag, (1, 0)))
    barred = has_unit_root((last * present).sum(-1) / last.square().sum(-1), panel.n)
    support = replace(task.settings.support, barred=barred.cpu().numpy())
    return task._replace(settings=replace(task.settings, support=support))


def _summary(value: Any) -> str:
    if isinstance(value, dict):
        return repr({key: _summary(own) for key, own in value.items()})
    if scipy.sparse.issparse(value):
        return digest([value.data, value.indices, value.indptr])
    value = value.cpu().numpy() if isinstance(value, torch.Tensor) else value
    return digest([value]) if isinstance(value, np.ndarray) else repr(value)
