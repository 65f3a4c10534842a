"""Where the tests were measured to fail, or were not measured. docs/evidence.md has the figures."""

from torchjgse.evidence.nodewise import Nodewise
from torchjgse.evidence.patterns import sizes

FEW_PAIRS = 80
"""With fewer, a fit misses so many edges that the tests of the others lose their size."""

_CROWDED = 0.5
"""The share of the pairs that a node's terms may use up."""

_LEAST_WORTH = 0.7
"""What a pair is worth with a sixth of the cells missing. With a quarter, the rate is exceeded."""


def doubts(nodewise: Nodewise, settled: bool) -> tuple[str, ...]:
    """Return the first reason, if there is any, not to trust the p-values and q-values."""
    panel = nodewise.panel
    terms = int((sizes(nodewise.parents) + sizes(nodewise.neighbours)).max())
    if panel.n < FEW_PAIRS:
        reason = f"they rest on {panel.n} lagged pairs, and need {FEW_PAIRS}. Give longer series."
    elif terms > _CROWDED * panel.n:
        reason = (
            f"a node has {terms} edges for {panel.n} lagged pairs. Give longer series, or fit with "
            "higher penalties."
        )
    elif not settled:
        reason = (
            "the series show many clear edges that the network lacks. Fit with lower penalties, or "
            "with adjust='auto' if something moves all the nodes."
        )
    elif panel.worth < _LEAST_WORTH:
        reason = (
            "too much of the series is lost to gaps and adjustments. Drop the columns with the "
            "most gaps, or give longer series."
        )
    else:
        return ()
    return (f"The edge tests may pass more false edges than they say: {reason}",)
