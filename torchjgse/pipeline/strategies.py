"""The one place where a dense and a tiled fit part ways."""

from dataclasses import asdict

import torch

from torchjgse.data.panel import Panel
from torchjgse.data.source import SeriesSource
from torchjgse.pipeline.choosing import tuning
from torchjgse.pipeline.finding import dense, tiled
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.large import levels
from torchjgse.pipeline.notes import Notes
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work


def require_fit_memory(strategy: str, p: int, length: int, lags: int, device: torch.device) -> None:
    """Refuse at once a fit that this machine cannot hold."""
    if strategy == "dense":
        dense.require_dense_memory(p, lags, device)
    else:
        tiled.require_tiled_memory(p, length, lags, device)


def source_of(source: SeriesSource, settings: Settings) -> SeriesSource:
    """Return the source in the form that the strategy reads."""
    return source.panel() if settings.strategy == "tiled" else source


def find_candidates(source: SeriesSource, settings: Settings, work: Work) -> Candidates:
    """Return the subnetworks, and the node pairs in them that are worth fitting."""
    if settings.strategy == "tiled":
        return tiled.find_candidates(source.panel(), settings, work)
    return dense.find_candidates(source, settings)


def tune(
    candidates: Candidates, validation: SeriesSource | None, settings: Settings, work: Work
) -> tuning.Choice:
    """Choose whatever the settings leave open."""
    lacks_data = settings.criterion == "validation" and validation is None
    if candidates.found is None or not any(settings.tuned) or lacks_data:
        return tuning.tune(candidates, validation, settings, work)
    assert isinstance(candidates.source, Panel)
    held_out = None if validation is None else validation.panel()
    tuner = levels.Tuner(candidates.source, candidates.found, held_out, settings)
    plain = work.map("tuning", lambda _: asdict(tuner.choose()), [1])[0]
    return tuning.Choice(**plain | {"notes": Notes(**plain["notes"])})
