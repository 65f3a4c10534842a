"""Decide the shape of the penalty, where the user left it open."""

from functools import partial

from torchjgse.penalty_names import STEADY
from torchjgse.pipeline.choosing.caution import cautiously
from torchjgse.pipeline.choosing.forecasting import for_forecasts
from torchjgse.pipeline.choosing.joint import explore_joint, is_nearly_singular
from torchjgse.pipeline.choosing.trials import FEWEST_FOR_FOLDS, Trials
from torchjgse.pipeline.choosing.verdict import WORSE, Verdict, excess_error, lead, underfit
from torchjgse.pipeline.choosing.wanderers import most_wander

_CLEAR_LEAD = 2
"""In standard errors of the held-out score: by this much a rival must beat the usual choice."""


def choose_shape(trials: Trials) -> Verdict:
    """Return the shape that the settings name, or else the one that suits the data."""
    settings = trials.settings
    if len(settings.penalties) == 1:
        return Verdict(settings.penalties[0], trials.explore(settings.penalties[0]))
    if trials.predictive:
        return for_forecasts(trials)
    if settings.graphs == "dependence":
        return _for_graphs(trials, "")
    return cautiously(trials, partial(_for_graphs, trials))


def _for_graphs(trials: Trials, ending: str) -> Verdict:
    """Prefer the sparse adaptive fit, unless another does clearly better on unseen pairs.

    The names of all the shapes that compete have this ``ending``.
    """
    adaptive, l1, own = (shape + ending for shape in ("adaptive", "l1", "own"))
    if is_nearly_singular(trials):
        reason = "some nodes' noise nearly follows from the others', which would mislead B"
        return Verdict(own, trials.explore(own), reason)
    if ending == STEADY and most_wander(trials.parts):
        reason = "most nodes wander, and a penalty on their own lags would pull them to their means"
        return Verdict(own, trials.explore(own), reason)
    if trials.n < FEWEST_FOR_FOLDS:
        reason = "there are too few pairs to test another"
        return Verdict(adaptive, trials.explore(adaptive), reason)
    searches, folds = explore_joint(trials, ending), trials.quarters
    levels = {penalty: search.best.levels for penalty, search in searches.items()}
    refits = trials.map(lambda penalty: trials.refit(folds, penalty, levels[penalty]), [*levels])
    fits, winner = dict(zip(levels, refits, strict=True)), adaptive
    reason = "it suits few distinct edges, and on held-out rows no other was clearly better"
    if l1 in fits and searches[l1].best.eligible:
        ahead = lead(fits[l1], fits[adaptive], folds)
        if ahead > _CLEAR_LEAD:
            winner = l1
            reason = (
                "it suits many weak edges, and forecast held-out rows clearly better than the "
                f"adaptive one, by {ahead:.1f} standard errors"
            )
    excess = max(
        excess_error(fits[winner], folds), underfit(searches[winner].best.fits, trials.parts)
    )
    if excess <= WORSE:
        return Verdict(winner, searches[winner], reason)
    reason = f"the {winner} one forecast {excess:.1%} worse than each node's own past"
    return _test_dependences(trials, Verdict(own, trials.explore(own), reason))


def _test_dependences(trials: Trials, verdict: Verdict) -> Verdict:
    """Leave Omega diagonal unless it holds up. What misled the joint fit may mislead it too."""
    if not trials.settings.tuned[1]:
        return verdict
    folds, own, levels = trials.quarters, verdict.penalty, verdict.search.best.levels
    linked = trials.refit(folds, own, (levels[0], trials.usual(own)[1]))
    if lead(trials.refit(folds, own, levels), linked, folds) <= _CLEAR_LEAD:
        return verdict
    return verdict._replace(dependences=False).with_warning(
        "The dependences were left out: those of some rows did not hold in the others, as happens "
        f"when runs or periods differ. To have them all the same, set penalty='{own}'."
    )
