"""Find seasons, trends, levels and signs of common factors.

Persistent nodes look like all of them, so each term must improve on the nodes' own autoregressions.
It counts when it does so beyond chance, and by enough to make false edges.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from torchjgse.adjust.clock import Clock
from torchjgse.adjust.options import Adjust
from torchjgse.adjust.subsample import Explained, Subsample
from torchjgse.adjust.terms import Season, Terms

_FEWEST_PAIRS = 20
"""With fewer, no term could be told from chance."""


_CHANCE = 1e-4
"""The level of each test. It is strict, as many periods are tried."""

_SAFETY = 1.4
"""A node of a network is not exactly an autoregression, which inflates its F statistic."""

_HARM, _HARM_IN_FEW = 0.25, 2.5
"""A term with m columns and statistic F makes false correlations of about F sqrt(m / n) standard
errors. It counts from this many in the average node, or from the second figure in any two."""

_DRIFT = 6.0
"""A persistent node drifts within T rows, which inflates F by this over T (1 - persistence)."""

_FEWEST_CYCLES, _LONGEST_PERIOD, _MOST_SEASONS = 4, 400, 3
_ANY_SHAPE = 12
"""Periods up to this one get all their harmonics. Longer ones get those that pay."""


_HARMONICS = (1, 2, 3, 4, 6, 8, 12, 16, 26, 42, 84)
"""The counts that are tried. They grow about geometrically, so that few fits are needed."""


_COLUMN_COST = 3.0
"""In deviance: a little above Akaike's 2."""

_PEAK, _PEAK_OF_ONE = 2.5, 24.0
"""A period is tested only if the summed periodogram stands this far out at its harmonics, plus the
second figure over the number of independent nodes: a few can all ring at one frequency."""


_MOST_FOUND_FACTORS = 8
"""Each count costs a trial fit. More can be asked for by number."""

_FEWEST_NODES = 10
"""Among fewer, a factor's coefficients are about as many as the edges that it would stand for."""

_BEYOND_CHANCE, _SET_OFF = 1.5, 1.4
"""An eigenvalue's least ratios: to the largest that white noise has, and to the next one."""


class Found(NamedTuple):
    """The terms and levels to use, and the share of the noise that each found one explains."""

    terms: Terms
    levels: bool
    shares: dict[str | float, float]

    def described(self) -> dict[str, float]:
        """Return the share of each term that was found and is used, by its name in words."""
        words: dict[str | float, str] = {"levels": "a level for each subject or run"}
        words |= {own.period: f"a season of period {own.period:g}" for own in self.terms.seasons}
        words |= {} if self.terms.trend is None else {"trend": "a trend"}
        return {words[name]: share for name, share in self.shares.items() if name in words}


class Spike(NamedTuple):
    """The ``leading`` eigenvalues of the surprises' correlations, which are beyond chance.

    ``gap`` is the widest ratio of one to the next, and ``breadth`` the number of nodes that this
    one is spread over. ``most`` factors could be told from this many nodes and rows.
    """

    leading: int
    gap: float
    breadth: float
    most: int


def find_terms(
    subsample: Subsample, wish: Adjust, clock: Clock, span: tuple[float, float]
) -> Found:
    """Return what ``wish`` gives, together with what the data show where it says "auto"."""
    terms, levels = Terms(clock, trend=span if wish.trend is True else None), wish.levels is True
    for period in wish.periods:
        terms = _with_season(subsample, terms, levels, clock.in_ticks(period))
    found = Found(terms, levels, {})
    if subsample.n < _FEWEST_PAIRS:
        return found
    independent = _independent_nodes(subsample.residuals(terms, levels)[1])

    def attempt(name: str | float, terms: Terms, levels: bool, length: float) -> Found:
        before = subsample.explained(found.terms, found.levels)
        share = _gain(before, subsample.explained(terms, levels), subsample.n, length, independent)
        return Found(terms, levels, found.shares | {name: share}) if share else found

    while True:  # One term can hide another, so each that is found earns the others a new test.
        old, subjects = found, subsample.subjects.max() + 1
        if wish.levels == "auto" and not found.levels and subjects > 1:
            found = attempt("levels", found.terms, True, subsample.n / subjects)
        if wish.trend == "auto" and found.terms.trend is None:
            found = attempt("trend", replace(found.terms, trend=span), found.levels, subsample.n)
        if wish.season == "auto" and len(found.terms.seasons) < _MOST_SEASONS:
            for period in _likely_periods(subsample, found, _PEAK + _PEAK_OF_ONE / independent):
                seasonal = _with_season(subsample, found.terms, found.levels, period)
                before, found = found, attempt(period, seasonal, found.levels, np.inf)
                if found is not before:
                    break
        if found is old:
            break
    if "trend" in found.shares and found.terms.seasons:  # It may only have stood in for a season.
        full, found = found, found._replace(terms=replace(found.terms, trend=None))
        found = (
            full if attempt("trend", full.terms, full.levels, subsample.n) is not found else found
        )
    return found._replace(terms=_without_divisors(found.terms, wish))


def find_spike(subsample: Subsample, found: Found) -> Spike | None:
    """Return the most leading eigenvalues that are set off from the rest, or else the first."""
    surprises = subsample.residuals(found.terms, found.levels)[1]
    p, n = surprises.shape
    most = min(_MOST_FOUND_FACTORS, (p - 5) // 3, n // 10)
    if p < _FEWEST_NODES or not most:
        return None
    for axis in (1, 0, 1):  # Rows of equal length, so that heavy tails make no spike.
        surprises = surprises / np.maximum(
            np.linalg.norm(surprises, axis=axis, keepdims=True), 1e-30
        )
    sizes, directions = np.linalg.eigh(surprises @ surprises.T)
    sizes, directions = np.maximum(sizes[::-1], 1e-12), directions[:, ::-1]
    gaps = sizes[:most] / sizes[1 : most + 1]
    rest = (p - np.cumsum(sizes[:most])) / (p - np.arange(1, most + 1))
    by_chance = rest * (1 + np.sqrt(p / n)) ** 2
    if not (large := sizes[:most] > _BEYOND_CHANCE * by_chance).any():
        return None
    last = int(max(np.flatnonzero(large & (gaps >= _SET_OFF)), default=0))
    widest = gaps[: last + 1].argmax()
    return Spike(last + 1, gaps[widest], np.abs(directions[:, widest]).sum() ** 2, most)


def _gain(before: Explained, after: Explained, n: int, length: float, independent: float) -> float:
    """Return the share of the noise that the added columns explain, or 0 if they do not count."""
    added, left = after.columns - before.columns, n - after.columns - 3
    if added < 1 or left < _FEWEST_PAIRS / 2:
        return 0.0
    F = (before.squares / after.squares - 1) * left / added
    F /= 1 + _DRIFT / (length * np.maximum(1 - after.persistence, 1 / n))
    reach = np.sqrt(n / added)

    def bar(nodes: float, chance: float) -> float:
        return _SAFETY * scipy.special.fdtri(added * nodes, left * nodes, 1 - chance)

    common = F.mean() > max(bar(independent, _CHANCE), 1 + _HARM * reach)
    second = np.sort(F)[-min(2, len(F))]
    in_few = second > max(2 * bar(1, _CHANCE / len(F)), _HARM_IN_FEW * reach)
    return float(np.mean(1 - after.squares / before.squares)) if common or in_few else 0.0


def _independent_nodes(surprises: np.ndarray) -> float:
    """Return how many independent nodes would make an average as noisy as these do."""
    p, n = surprises.shape
    unit = surprises / np.maximum(np.linalg.norm(surprises, axis=1, keepdims=True), 1e-30)
    return p**2 / max(np.square(unit @ unit.T).sum() - p * (p - 1) / n, p)


def _with_season(subsample: Subsample, terms: Terms, levels: bool, period: float) -> Terms:
    """Add a season with as many harmonics as pay for their columns."""
    full = int(period // 2)
    counts = [count for count in _HARMONICS if count < full and 8 * count < subsample.n] or [1]
    counts = (
        [full] if period <= _ANY_SHAPE else counts + [full] * (8 * full < min(subsample.n, 680))
    )
    tried = [replace(terms, seasons=(*terms.seasons, Season(period, count))) for count in counts]

    def cost(terms: Terms) -> float:
        explained = subsample.explained(terms, levels)
        return np.log(explained.squares).mean() + _COLUMN_COST * explained.columns / subsample.n

    return min(tried, key=cost) if len(tried) > 1 else tried[0]


def _likely_periods(subsample: Subsample, found: Found, least: float) -> list[float]:
    """Return the periods at whose harmonics the periodogram peaks, and those of the calendar."""
    ticks = subsample.timeline.ticks[subsample.rows]
    span, known = np.ptp(ticks) + 1, [season.period for season in found.terms.seasons]
    natural = [period for period in found.terms.clock.natural_periods() if 2 * period <= span]
    if (
        len(ticks) >= 2 * _FEWEST_CYCLES * span
    ):  # Many runs share their ticks, as days or trials do.
        natural.append(float(round(span) + subsample.lags))
    places = np.round(ticks - ticks.min()).astype(np.int64)
    near = places < 2 * len(places)
    length = int(places[near].max()) + 1
    periods = np.arange(2, min(length // _FEWEST_CYCLES, _LONGEST_PERIOD) + 1)
    peaks: list[float] = []
    if len(periods):
        series = subsample.residuals(found.terms, found.levels)[0][:, near]
        ratio, size = _periodogram(series, places[near], length)
        harmonics = np.arange(1, _ANY_SHAPE + 1)
        used = 2 * harmonics <= periods[:, None]
        bins = np.minimum(np.round(size * harmonics / periods[:, None]).astype(int), size // 2)
        scores = ((ratio[bins] - 1) * used).sum(1) / np.sqrt(used.sum(1))
        for place in np.argsort(-scores)[:2]:
            # The calendar's period is meant where the data cannot tell the two apart.
            same = [own for own in natural if abs(1 / own - 1 / periods[place]) * span < 1]
            peaks += (same or [float(periods[place])])[:1] if scores[place] > least else []
    return [period for period in dict.fromkeys([*peaks, *natural]) if period not in known]


def _periodogram(series: np.ndarray, places: np.ndarray, length: int) -> tuple[np.ndarray, int]:
    """Return the nodes' summed periodogram over its local median, and the transform's size."""
    laid, order = np.zeros((len(series), length), dtype=np.float32), np.argsort(places)
    taken, firsts = np.unique(places[order], return_index=True)  # Runs may share their ticks.
    series = series / np.maximum(series.std(1, keepdims=True), 1e-9)
    laid[:, taken] = np.add.reduceat(series[:, order], firsts, 1)
    size = scipy.fft.next_fast_len(3 * length)
    power = np.square(np.abs(scipy.fft.rfft(laid, size))).sum(0)
    width = min(max(48, len(power) // 64), len(power))
    floors = np.median(power[: len(power) // width * width].reshape(-1, width), 1)
    middles = width * (np.arange(len(floors)) + 0.5)
    return power / np.exp(np.interp(np.arange(len(power)), middles, np.log(floors + 1e-30))), size


def _without_divisors(terms: Terms, wish: Adjust) -> Terms:
    """Drop the found seasons whose every wave a longer one has too."""

    def within(short: Season, long: Season) -> bool:
        times = long.period / short.period
        return times > 1 and times.is_integer() and times * short.harmonics <= long.harmonics

    seasons = sorted(terms.seasons)
    kept = [a for a in seasons if wish.periods or not any(within(a, b) for b in seasons)]
    return replace(terms, seasons=tuple(kept))
