"""The one place where a dense and a tiled fit part ways."""

import torch

from torchjgse.data.source import SeriesSource, Source
from torchjgse.pipeline import dense, tiled, tuning
from torchjgse.pipeline.candidates import Candidates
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
    candidates: Candidates, validation: Source | None, settings: Settings, work: Work
) -> tuning.Choice:
    """Choose whatever the settings leave open."""
    return tuning.tune(candidates, validation, settings, work)
