"""Decide the shape of the penalty, where the user left it open."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.choosing.folds import deviance, forecast_error
from torchjgse.pipeline.choosing.proxies import drives_are_proxies
from torchjgse.pipeline.choosing.search import LevelSearch
from torchjgse.pipeline.choosing.trials import FEWEST_FOR_FOLDS, Trials
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import undamped
from torchjgse.solvers.result import Result

_CLEAR_LEAD = 2
"""In standard errors of the held-out score: by this much a rival must beat the usual choice."""

_MOST_JOINT_INFLATION = 15
"""If the others' noise leaves less of a node's than one part in so many, even in the shrunken
pilot, the joint likelihood chases that identity. Factors and simulations stay below 6."""

_WORSE = 0.01
"""A smaller difference in the held-out squared error is not worth a change of shape."""

_HARMFUL = 0.005
"""Drives that raise the held-out squared error by more are damped."""

_OUT_OF_REACH = 0.03
"""An adaptive fit that errs this much more at its usual levels is not worth a search."""


class Verdict(NamedTuple):
    """A shape, with its coarse search and the reasons for it.

    Without ``dependences``, a shape that fits Omega last leaves it diagonal.
    """

    penalty: str
    search: LevelSearch
    notes: Notes = Notes()
    dependences: bool = True


def choose_shape(trials: Trials) -> Verdict:
    """Return the shape that the settings name, or else the one that suits the data."""
    settings = trials.settings
    if len(settings.penalties) == 1:
        return Verdict(settings.penalties[0], trials.explore(settings.penalties[0]))
    if trials.predictive:
        return _for_forecasts(trials)
    verdict = _for_graphs(trials)
    if settings.graphs == "dependence":
        return verdict
    transitions = [fit.B for fit in verdict.search.best.fits]
    if not drives_are_proxies(trials.candidates.source, trials.parts, transitions, settings):
        return verdict
    search = verdict.search if undamped(verdict.penalty) == "own" else trials.explore("own")
    search.stay_at_top()
    warning = doubted(
        "The drives between nodes were left out: they only stood in for the nodes' own pasts, "
        f"which reach further back than lags={trials.candidates.source.lags}. Set lags='auto'."
    )
    return Verdict("own", search, warning)


def _for_graphs(trials: Trials) -> Verdict:
    """Prefer the sparse adaptive fit, unless another does clearly better on unseen pairs."""
    if _is_nearly_singular(trials):
        reason = "some nodes' noise nearly follows from the others', which would mislead B"
        return _own(trials, reason)
    if trials.n < FEWEST_FOR_FOLDS:
        reason = "The penalty is adaptive: there are too few pairs to test another."
        return Verdict("adaptive", _explore_joint(trials)["adaptive"], decided(reason))
    searches = _explore_joint(trials, lambda: trials.quarters)
    refits = trials.map(lambda own: _refit(trials, own, searches[own].best.levels), list(searches))
    fits, winner = dict(zip(searches, refits, strict=True)), "adaptive"
    reason = "which suits few distinct edges: on held-out rows, no other was clearly better"
    if "l1" in fits and searches["l1"].best.eligible:
        lead = _lead(trials, fits["l1"], fits["adaptive"])
        if lead > _CLEAR_LEAD:
            winner = "l1"
            reason = (
                "which suits many weak edges: it forecast held-out rows clearly better than the "
                f"adaptive one, by {lead:.1f} standard errors"
            )
    if (excess := _excess_error(trials, fits[winner])) <= _WORSE:
        return Verdict(winner, searches[winner], decided(f"The penalty is {winner}, {reason}."))
    reason = (
        f"under the {winner} one, held-out rows were forecast {excess:.1%} worse than by each "
        "node's own past"
    )
    return _test_dependences(trials, _own(trials, reason))


def _own(trials: Trials, reason: str) -> Verdict:
    """Take "own", damped if its drives harm the forecasts of unseen rows.

    The criteria take all rows as alike. Where runs or periods differ, they overrate drives.
    """
    search = trials.explore("own")
    if trials.n >= FEWEST_FOR_FOLDS:
        excess = _excess_error(trials, _refit(trials, "own", search.best.levels))
        if excess > _HARMFUL:
            warning = doubted(
                "The drives between nodes were shrunk to a fifth: at full strength they forecast "
                f"held-out rows {excess:.1%} worse than none, as happens when runs or periods "
                "differ. To have them in full, set penalty='own'."
            )
            notes = decided(f"The penalty is own-damped: {reason}.")
            return Verdict("own-damped", search, notes + warning)
    return Verdict("own", search, decided(f"The penalty is own: {reason}."))


def _test_dependences(trials: Trials, verdict: Verdict) -> Verdict:
    """Leave Omega diagonal unless it holds up. What misled the joint fit may mislead it too."""
    search = verdict.search
    alone, linked = search.best.levels, (search.best.levels[0], trials.usual("own")[1])
    if not trials.settings.tuned[1] or (
        _lead(trials, _refit(trials, "own", alone), _refit(trials, "own", linked)) <= _CLEAR_LEAD
    ):
        return verdict
    warning = doubted(
        "The dependences were left out: those of some rows did not hold in the others, as happens "
        "when runs or periods differ. To have them all the same, set penalty='own'."
    )
    return verdict._replace(notes=verdict.notes + warning, dependences=False)


def _refit(trials: Trials, penalty: str, levels: tuple[float, float]) -> list[Result]:
    return [trials.fit(fold.train, penalty, levels, None) for fold in trials.quarters]


def _lead(trials: Trials, fits: list[Result], rivals: list[Result]) -> float:
    """Return by how many standard errors fits to the quarters score better than their rivals."""
    folds = trials.quarters
    variance = sum(map(criteria.deviance_variance, fits, rivals, [fold.test for fold in folds]))
    return (deviance(rivals, folds) - deviance(fits, folds)) / math.sqrt(max(variance, 1e-12))


def _excess_error(trials: Trials, fits: list[Result]) -> float:
    """Return the share by which fits to the quarters err more than each node's own lags.

    It is 0 where own lags forecast nothing, as there is then nothing to spare.
    """
    folds = trials.quarters
    alone = forecast_error([fold.train.pilot.own.B for fold in folds], folds)
    if forecast_error([fold.train.pilot.empty.B for fold in folds], folds) < (1 + _WORSE) * alone:
        return 0.0
    return forecast_error([fit.B for fit in fits], folds) / alone - 1


def _for_forecasts(trials: Trials) -> Verdict:
    """Take the sparse shape with the best held-out score, unless minnesota errs less."""
    folds, rival = trials.held_out, None

    def error(fits: list[Result]) -> float:
        return forecast_error([fit.B for fit in fits[-len(folds) :]], folds)

    if trials.settings.graphs != "dependence":
        rival = _minnesota(trials)
        usual = [trials.fit(f.train, "adaptive", trials.usual("adaptive"), None) for f in folds]
        if error(usual) > (1 + _OUT_OF_REACH) * error(rival.search.best.fits):
            return rival
    searches = {"own": trials.explore("own")} if _is_nearly_singular(trials) else None
    searches = searches or _explore_joint(trials)
    winner = min(searches, key=lambda penalty: searches[penalty].best.score)
    if rival and error(rival.search.best.fits) < error(searches[winner].best.fits):
        return rival
    reason = decided(f"The {winner} penalty had the best held-out score.")
    return Verdict(winner, searches[winner], reason)


def _minnesota(trials: Trials) -> Verdict:
    """Take "minnesota", damped where that costs little.

    The drives of real series change more after the training rows than within them.
    """
    search, folds = trials.explore("minnesota"), trials.held_out
    full = search.best.fits[-len(folds) :]
    starts = zip(folds, full, strict=True)
    damped = [trials.fit(f.train, "minnesota-damped", search.best.levels, s) for f, s in starts]
    errors = [forecast_error([fit.B for fit in fits], folds) for fits in (damped, full)]
    penalty = "minnesota-damped" if errors[0] <= (1 + _WORSE) * errors[1] else "minnesota"
    reason = f"The penalty is {penalty}: ridges on all the lags forecast the held-out rows best."
    return Verdict(penalty, search, decided(reason))


def _explore_joint(trials: Trials, *meanwhile: Callable[[], Any]) -> dict[str, LevelSearch]:
    """Search adaptive and, at one lag, l1. At more, l1 spreads each drive over several lags.

    Other work that is wanted ``meanwhile`` shares the threads. The longest jobs start first.
    """
    one_lag = trials.candidates.source.lags == 1
    adaptive, l1 = (partial(trials.explore, penalty) for penalty in ("adaptive", "l1"))
    done = trials.map(lambda job: job(), [*[l1] * one_lag, *meanwhile, adaptive])
    return {"adaptive": done[-1]} | ({"l1": done[0]} if one_lag else {})


def _is_nearly_singular(trials: Trials) -> bool:
    return trials.settings.graphs == "joint" and any(
        float(criteria.inflation(part.pilot.fit).amax()) > _MOST_JOINT_INFLATION
        for part in trials.parts
    )
