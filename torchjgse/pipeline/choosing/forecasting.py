"""Decide the shape of the penalty by its forecasts of held-out rows."""

from torchjgse.exceptions import quote_names
from torchjgse.penalty_names import SHARES, STEADY
from torchjgse.pipeline.choosing.joint import explore_joint, is_nearly_singular
from torchjgse.pipeline.choosing.search import LevelSearch
from torchjgse.pipeline.choosing.trials import Trials
from torchjgse.pipeline.choosing.verdict import WORSE, Verdict, error
from torchjgse.pipeline.choosing.wanderers import trending_wanderers

_OUT_OF_REACH = 0.03
"""A sparse fit that errs this much more at its usual levels is not worth a search."""

_TIE = 0.001
"""Loose fits cannot tell errors apart that differ by a smaller share."""


def for_forecasts(trials: Trials) -> Verdict:
    """Take the sparse shape with the best held-out score, unless minnesota errs less."""
    if trials.settings.graphs == "dependence":
        return _sparse(trials, joint=not is_nearly_singular(trials))
    if len(trending := trending_wanderers(trials.parts)):
        # Held-out rows cannot judge these drives, as a trend runs through those rows too.
        names = quote_names(trials.candidates.source.labels[trending.cpu().numpy()])
        return _minnesota(trials, STEADY, "ridges on all the lags suit levels").with_warning(
            f"Columns {names} may drive no others: they wander with a trend, and such drives "
            "fail once it changes. Take their differences. To have the drives all the same, set "
            "penalty='minnesota'."
        )
    wander = any(bool(part.posed.wandering.any()) for part in trials.parts)
    rival = _best_ridge(trials, wander)
    # A joint fit penalises the own lags, which pulls nodes that wander to their means.
    least, first = _best_error(trials, rival.search), "own" if wander else "adaptive"
    usual = trials.refit(trials.held_out, first, trials.usual(first))
    if error(usual, trials.held_out) > (1 + _OUT_OF_REACH) * least:
        return rival
    sparse = _sparse(trials, joint=not (wander or is_nearly_singular(trials)))
    return rival if least < _best_error(trials, sparse.search) else sparse


def _sparse(trials: Trials, joint: bool) -> Verdict:
    searches = explore_joint(trials) if joint else {"own": trials.explore("own")}
    winner = min(searches, key=lambda penalty: searches[penalty].best.score)
    return Verdict(winner, searches[winner], "it had the best held-out score")


def _best_ridge(trials: Trials, wander: bool) -> Verdict:
    """Take minnesota, without the drives from nodes that wander if it does as well so."""
    reason = "ridges on all the lags forecast the held-out rows best"
    plain = _minnesota(trials, "", reason)
    if not wander:
        return plain
    glance = trials.refit(trials.held_out, "minnesota" + STEADY, plain.search.best.levels)
    if error(glance, trials.held_out) > _best_error(trials, plain.search) * (1 + _TIE):
        return plain
    steady = _minnesota(trials, STEADY, reason)
    return min(steady, plain, key=lambda verdict: _best_error(trials, verdict.search))


def _minnesota(trials: Trials, ending: str, reason: str) -> Verdict:
    """Take "minnesota", damped where that costs little.

    The drives of real series change more after the training rows than within them.
    """
    search = trials.explore("minnesota" + ending)
    damped = _best_error(trials, search, SHARES["minnesota-damped"])
    cheap = damped <= (1 + WORSE) * _best_error(trials, search)
    return Verdict("minnesota" + "-damped" * cheap + ending, search, reason)


def _best_error(trials: Trials, search: LevelSearch, share: float = 1.0) -> float:
    return error(search.best.fits[-len(trials.held_out) :], trials.held_out, share)
