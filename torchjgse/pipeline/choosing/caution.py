"""Hold back the drives that would not hold in other rows.

The criteria take all rows as alike. Where runs or periods differ, they overrate drives.
"""

from collections.abc import Callable

from torchjgse.exceptions import quote_names
from torchjgse.penalty_names import SHARES, STEADY, family
from torchjgse.pipeline.choosing.proxies import drives_are_proxies
from torchjgse.pipeline.choosing.trials import FEWEST_FOR_FOLDS, Trials
from torchjgse.pipeline.choosing.verdict import WORSE, Verdict, error, excess_error
from torchjgse.pipeline.choosing.wanderers import doubtful_wanderers

_HARMFUL = 0.005
"""Drives that raise the held-out squared error by more are damped."""

_SLIGHT = 0.08
"""Drives are eased if that loses less of their gain. Drives of the right size would lose 9%, and
true ones, which the penalty has shrunk already, lose more."""


def cautiously(trials: Trials, contest: Callable[[str], Verdict]) -> Verdict:
    """Return the verdict of a contest among the shapes with a given ending, with sound drives."""
    verdict = contest("")
    source, transitions = trials.candidates.source, [fit.B for fit in verdict.search.best.fits]
    if drives_are_proxies(source, trials.parts, transitions, trials.settings):
        search = verdict.search if verdict.penalty == "own" else trials.explore("own")
        search.stay_at_top()
        return Verdict("own", search).with_warning(
            "The drives between nodes were left out: they only stood in for the nodes' own pasts, "
            f"which reach further back than lags={source.lags}. Set lags='auto'."
        )
    if trials.n < FEWEST_FOR_FOLDS:
        return verdict
    if len(doubtful := doubtful_wanderers(source, trials.parts, transitions)):
        verdict = contest(STEADY).with_warning(
            f"The drives from columns {quote_names(source.labels[doubtful.cpu().numpy()])} were "
            "left out: these wander like random walks, and then a trend or a missing lag makes "
            "false drives. Take their differences, or set lags='auto' and adjust='auto'. To have "
            f"the drives all the same, set penalty='{verdict.penalty}'."
        )
    return _test_strength(trials, verdict) if family(verdict.penalty) == "own" else verdict


def _test_strength(trials: Trials, verdict: Verdict) -> Verdict:
    """Damp drives that harm the forecasts of unseen rows, and ease those that are overrated."""
    best, folds, penalty = verdict.search.best, trials.quarters, verdict.penalty
    pairs = zip(trials.parts, best.fits, strict=True)
    if not any(bool((fit.B * ~part.pilot.own.entries).any()) for part, fit in pairs):
        return verdict
    fits = trials.refit(folds, penalty, best.levels)
    if (excess := excess_error(fits, folds)) > _HARMFUL:
        return verdict._replace(penalty=penalty.replace("own", "own-damped")).with_warning(
            "The drives between nodes were shrunk to a fifth: at full strength they forecast "
            f"held-out rows {excess:.1%} worse than none, as happens when runs or periods "
            f"differ. To have them in full, set penalty='{penalty}'."
        )
    share = SHARES["own-eased"]
    full, eased, alone = (error(fits, folds, kept) for kept in (1, share, 0))
    if eased - full > min(WORSE * full, _SLIGHT * (alone - full)):
        return verdict
    reason = f"{verdict.reason}; and {share} of each drive forecast held-out rows about as well"
    return verdict._replace(penalty=penalty.replace("own", "own-eased"), reason=reason)
