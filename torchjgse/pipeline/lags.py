"""Choose the number of lags."""

from dataclasses import replace

import numpy as np

from torchjgse.data.layout import Layout
from torchjgse.data.source import SeriesSource
from torchjgse.pipeline import criteria
from torchjgse.pipeline.dense import pose_whole
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.subnetworks import Subnetworks

_FEWEST_PAIRS = 10
"""Lags that would leave fewer lagged pairs, or under half of those at lag 1, are not tried."""


def choose_lags(source: SeriesSource, settings: Settings) -> tuple[int, Notes]:
    """Return the lags whose pilot has the best extended BIC, on the same pairs.

    Where they are to be chosen, ``source`` has one lag, and ``settings`` are still as given.
    """
    if isinstance(settings.lags, int):
        return settings.lags, Notes()
    if settings.strategy == "tiled":
        raise ValueError("lags='auto' needs p-by-p matrices; change it, or use strategy='dense'.")
    most = min(settings.max_lags, source.n // 2 + 1)
    while most > 1 and source.with_lags(most).n < max(source.n / 2, _FEWEST_PAIRS):
        most -= 1
    settings = replace(settings, lambda_b=None, lambda_omega=None)
    whole, scores = pose_whole(source.with_lags(most), settings), []
    longest = whole.moments
    for lags in settings.bar("Choosing lags", range(1, most + 1)):
        size = Layout(source.p, lags).size
        moments = replace(
            longest,
            mean_x=longest.mean_x[:, :size],
            xx=longest.xx[:, :size, :size],
            xy=longest.xy[:, :size],
        )
        whole = Subnetworks.pose(whole.nodes, moments, settings)
        counts = criteria.tally([whole.moments], [whole.pilot.fit])
        scores.append(criteria.extended_bic(counts, whole.n, criteria.slots([source.p], lags)))
    best = int(np.argmin(scores)) + 1
    listed = ", ".join(f"{score - min(scores):.0f}" for score in scores)
    notes = decided(
        f"Chose {best} of up to {most} lags by extended BIC (above the best: {listed})."
    )
    if best == most > 1:
        notes += doubted(f"The most lags tried, {most}, scored best; consider a higher max_lags.")
    return best, notes
