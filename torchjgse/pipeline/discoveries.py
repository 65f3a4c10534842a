"""Keep the edges that pass a false discovery rate."""

from torchjgse.data.source import SeriesSource
from torchjgse.pipeline.assembly import Solution
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work


def keep_discoveries(
    solution: Solution, source: SeriesSource, settings: Settings, work: Work
) -> Solution:
    """Return the network of the edges that pass ``settings.fdr``, refitted."""
    if settings.fdr is None:
        return solution
    raise NotImplementedError("fdr is not available yet.")
