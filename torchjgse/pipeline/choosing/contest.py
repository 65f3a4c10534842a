"""Decide the shape of the penalty, where the user left it open."""

from collections.abc import Callable
from functools import partial
from typing import Any

from torchjgse.penalty_names import SHARES, STEADY
from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.choosing.caution import cautiously
from torchjgse.pipeline.choosing.folds import Fold, forecast_error
from torchjgse.pipeline.choosing.search import LevelSearch
from torchjgse.pipeline.choosing.trials import FEWEST_FOR_FOLDS, Trials
from torchjgse.pipeline.choosing.verdict import WORSE, Verdict, error, excess_error, lead, underfit
from torchjgse.solvers.result import Result

_CLEAR_LEAD = 2
"""In standard errors of the held-out score: by this much a rival must beat the usual choice."""

_MOST_JOINT_INFLATION = 15
"""If the others' noise leaves less of a node's than one part in so many, even in the shrunken
pilot, the joint likelihood chases that identity. Factors and simulations stay below 6."""

_OUT_OF_REACH = 0.03
"""An adaptive fit that errs this much more at its usual levels is not worth a search."""


def choose_shape(trials: Trials) -> Verdict:
    """Return the shape that the settings name, or else the one that suits the data."""
    settings = trials.settings
    if len(settings.penalties) == 1:
        return Verdict(settings.penalties[0], trials.explore(settings.penalties[0]))
    if trials.predictive:
        return _for_forecasts(trials)
    if settings.graphs == "dependence":
        return _for_graphs(trials, "")
    return cautiously(trials, partial(_for_graphs, trials))


def _for_graphs(trials: Trials, ending: str) -> Verdict:
    """Prefer the sparse adaptive fit, unless another does clearly better on unseen pairs.

    The names of all the shapes that compete have this ``ending``.
    """
    adaptive, l1, own = (shape + ending for shape in ("adaptive", "l1", "own"))
    if _is_nearly_singular(trials):
        reason = "some nodes' noise nearly follows from the others', which would mislead B"
        return Verdict(own, trials.explore(own), reason)
    if ending == STEADY and _most_wander(trials):
        reason = "most nodes wander, and a penalty on their own lags would pull them to their means"
        return Verdict(own, trials.explore(own), reason)
    if trials.n < FEWEST_FOR_FOLDS:
        reason = "there are too few pairs to test another"
        return Verdict(adaptive, trials.explore(adaptive), reason)
    searches, folds = _explore_joint(trials, ending), trials.quarters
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


def _for_forecasts(trials: Trials) -> Verdict:
    """Take the sparse shape with the best held-out score, unless minnesota errs less."""
    folds, rival = trials.held_out, None

    def held_out(fits: list[Result]) -> float:
        return forecast_error([fit.B for fit in fits[-len(folds) :]], folds)

    if trials.settings.graphs != "dependence":
        rival = _minnesota(trials)
        usual = trials.refit(folds, "adaptive", trials.usual("adaptive"))
        if held_out(usual) > (1 + _OUT_OF_REACH) * held_out(rival.search.best.fits):
            return rival
    searches = {"own": trials.explore("own")} if _is_nearly_singular(trials) else None
    searches = searches or _explore_joint(trials)
    winner = min(searches, key=lambda penalty: searches[penalty].best.score)
    if rival and held_out(rival.search.best.fits) < held_out(searches[winner].best.fits):
        return rival
    return Verdict(winner, searches[winner], "it had the best held-out score")


def _minnesota(trials: Trials) -> Verdict:
    """Take "minnesota", damped where that costs little.

    The drives of real series change more after the training rows than within them.
    """
    search, folds = trials.explore("minnesota"), trials.held_out
    fits = search.best.fits[-len(folds) :]
    cheap = error(fits, folds, SHARES["minnesota-damped"]) <= (1 + WORSE) * error(fits, folds)
    reason = "ridges on all the lags forecast the held-out rows best"
    return Verdict("minnesota-damped" if cheap else "minnesota", search, reason)


def _explore_joint(trials: Trials, ending: str = "") -> dict[str, LevelSearch]:
    """Search adaptive and, at one lag, l1. At more, l1 spreads each drive over several lags.

    The folds on which they will be compared are cut meanwhile. The longest jobs start first.
    """

    def cut_folds() -> list[Fold]:
        return trials.held_out if trials.predictive else trials.quarters

    one_lag = trials.candidates.source.lags == 1
    adaptive, l1 = (partial(trials.explore, shape + ending) for shape in ("adaptive", "l1"))
    jobs: list[Callable[[], Any]] = [*[l1] * one_lag, cut_folds, adaptive]
    done = trials.map(lambda job: job(), jobs)
    return {"adaptive" + ending: done[-1]} | ({"l1" + ending: done[0]} if one_lag else {})


def _most_wander(trials: Trials) -> bool:
    nodes = sum(int(part.moments.real.sum()) for part in trials.parts)
    return 2 * sum(int(part.posed.wandering.sum()) for part in trials.parts) >= nodes


def _is_nearly_singular(trials: Trials) -> bool:
    return trials.settings.graphs == "joint" and any(
        float(criteria.inflation(part.pilot.fit).amax()) > _MOST_JOINT_INFLATION
        for part in trials.parts
    )
