"""Recognise a header that lists times: dates, years, or steps like ``10min`` and ``day 3``."""

import re
from typing import Any, NamedTuple

import numpy as np

from torchjgse.io.vocabulary import COMPACT_DATE, DATE, YEAR, is_date, respell

_FEWEST_STEPS = 4
_YEAR = re.compile(rf"(?i)(?:[a-z][a-z]?[ _]?)?({YEAR})(?:\.0)?(?: ?\[.*\])?")
_SECONDS = {
    **dict.fromkeys(("ms", "msec"), 0.001),
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("m", "min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
    **dict.fromkeys(("wk", "week"), 604800),
}
_STEP = re.compile(
    r"(?i)(t|tp|tr|zt|time(?: ?point)?|step|hour|day|week|wk|month|year|visit|wave)?[ _.=]?"
    rf"(-?\d+(?:\.\d+)?)[ _]?({'|'.join(_SECONDS)})?s?"
)


class HeaderTimes(NamedTuple):
    """The times that name the columns from ``start`` up to ``stop``."""

    start: int
    stop: int
    times: list[Any]
    kind: str  # "dates", "years", "steps", or "numbers", which may as well name nodes.


def counts_time(label: str) -> bool:
    """Whether a label is a number with a word or a unit of time."""
    step = _STEP.fullmatch(label)
    return step is not None and bool(step[1] or step[3])


def find_timeline(names: list[str]) -> HeaderTimes | None:
    """The times among the names, if they stand together and run one way."""
    names = [name.strip() for name in names]
    if any(map(is_date, names[-5:])):
        names = list(map(respell, names))
    for kind, pattern in (
        ("dates", re.compile(DATE)),
        ("dates", re.compile(COMPACT_DATE)),
        ("years", _YEAR),
        ("steps", _STEP),
    ):
        if not any(map(pattern.fullmatch, names[-5:])):  # Labels may come last too.
            continue
        matches = [pattern.fullmatch(name) for name in names]
        places = [place for place, match in enumerate(matches) if match]
        start, stop = places[0], places[-1] + 1
        if len(places) < max(stop - start, start, 2 if kind == "dates" else _FEWEST_STEPS):
            continue
        if kind == "dates":
            return HeaderTimes(start, stop, names[start:stop], kind)
        found = list(filter(None, matches))
        times = [float(match[1]) for match in found] if kind == "years" else _steps(found)
        steps = np.diff(times)
        if not times or not ((steps > 0).all() or (steps < 0).all()):
            continue
        even = np.isclose(steps, np.median(steps)).mean() >= 0.6
        if kind == "years" and not even:
            continue
        if kind == "steps" and not all(map(counts_time, names[start + 1 : stop])):
            # Nodes are numbered by ones, and times by anything.
            spaced = even and abs(np.median(steps)) != 1 and len(times) >= 2 * _FEWEST_STEPS
            kind = "steps" if spaced else "numbers"
        return HeaderTimes(start, stop, times, kind)
    return None


def read_steps(labels: list[str]) -> tuple[list[float], bool]:
    """The times of labels like ``t1`` or ``w1``, if all are such, and whether they name time."""
    plain = [re.sub(r"(?i)^w(?=\d)", "wave", label) for label in labels]
    matches = list(filter(None, map(_STEP.fullmatch, plain)))
    return _steps(matches) if len(matches) == len(labels) else [], all(map(counts_time, plain))


def _steps(matches: list[re.Match[str]]) -> list[float]:
    """The numbers, in seconds if their units differ; none if their words do."""
    if len({(match[1] or "").lower() for match in matches}) > 1:
        return []
    units = [_SECONDS.get((match[3] or "").lower(), 1) for match in matches]
    mixed = len({match[3] for match in matches} - {None}) > 1
    return [
        float(match[2]) * (unit if mixed else 1) for match, unit in zip(matches, units, strict=True)
    ]
