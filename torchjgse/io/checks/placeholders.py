"""Find numbers that stand in for no measurement: codes like 9999, and weekends filled in."""

import re
from collections.abc import Sequence

import numpy as np

from torchjgse.io.log import quote_all

_LIKE_A_CODE = re.compile(r"-?(9+|9+[78]|77+|88+|9+\.9+)|-[1-9]0*|-?32767|-32768|65535|255")
_MOST_CODES = 3
"""Surveys keep a few codes side by side, such as 97, 98 and 99."""
_AMPLE_ROWS = 40
"""Fewer values leave wider gaps by chance."""
_FEWEST_WEEKS = 4


def find_codes(values: np.ndarray) -> dict[float, list[int]]:
    """Return each likely code for a missing value, with the columns that hold it.

    A code is a column's highest or lowest value, and stands apart from all the others. The more it
    looks like a code and the more often it comes, the less far apart it has to be. Zero is no code
    where the values come near it, as rainfall and counts do.
    """
    found: dict[float, list[int]] = {}
    for sign, extremes in ((1, np.fmax.reduce(values, 0)), (-1, np.fmin.reduce(values, 0))):
        repeated = (values == extremes).sum(0) > 1
        for column in np.flatnonzero(np.isfinite(extremes)):
            if repeated[column] or _looks_like_a_code(extremes[column]):
                for code in _outlying(values[:, column], sign):
                    found.setdefault(code, []).append(int(column))
    return found


def describe_codes(codes: dict[float, list[int]], names: Sequence[str] | np.ndarray) -> str:
    """Name the codes, their columns and the option that blanks them."""
    spelt = ", ".join(_spell(code) for code in sorted(codes))
    columns = quote_all(names[column] for column in sorted(set().union(*codes.values())))
    return (
        f"The value {spelt} in {columns} stands apart from all others, and was taken as a number; "
        f"if it marks a missing value, give read_series the missing option: missing=[{spelt}]."
    )


def _spell(code: float) -> str:
    return repr(code).removesuffix(".0")


def _looks_like_a_code(value: float) -> bool:
    return abs(value) > 1e15 or _LIKE_A_CODE.fullmatch(f"{value:.6g}") is not None


def _outlying(column: np.ndarray, sign: int) -> list[float]:
    """Return the few values at one end of a column that a gap sets apart, if they are codes."""
    levels, counts = np.unique(sign * column[np.isfinite(column)], return_counts=True)
    codes: list[float] = []
    for size in range(1, min(_MOST_CODES, len(levels) - 2) + 1):
        suspects, times = sign * levels[-size:], counts[-size:].sum()
        rest, weights = levels[:-size].astype(np.float64), counts[:-size]
        if size > 1 and not all(map(_looks_like_a_code, suspects)):
            break
        with np.errstate(over="ignore", invalid="ignore"):
            shares = weights / weights.sum()
            spread = np.sqrt(shares @ (rest - shares @ rest) ** 2)
        gap, grain = levels[-size] - rest[-1], np.diff(rest).min()
        least = _least_gap(suspects, times, sign * rest) * max(1, _AMPLE_ROWS / weights.sum())
        # The tail of a count thins out, where a code is commoner than the values next to it.
        beside = weights[-3:].sum() if rest[0] == 0 else weights[-1]
        thins_out = np.abs(suspects).max() < 10 and times <= beside and gap < 3 * spread
        if gap > max(1.5 * grain, least * spread) and not (thins_out and sign > 0):
            codes = [float(str(code)) for code in suspects]
    return codes


def _least_gap(suspects: np.ndarray, times: int, rest: np.ndarray) -> float:
    """In standard deviations of the other values, whose distinct levels are ``rest``."""
    size = np.abs(suspects).min()
    if not _looks_like_a_code(suspects[0]):
        # An instrument that is off often writes zero, so zero needs less of a gap.
        return (6.0 if size else 3.0) if times >= 3 and len(rest) >= 10 else np.inf
    if suspects.max() < 0 <= rest.min() and (times > 1 or size >= 9):
        return 0.5 if size >= 9 else 1.0
    if times >= 3 and len(rest) >= 4 and (size > 100 or (0 < suspects[0] < 10)):
        return 1.0
    if times >= 3 and len(rest) >= 4:
        return 3.0
    # Once or twice, any other round number is as likely an outlier.
    return 10.0 if size > 1e15 or f"{size:.6g}".startswith("99") else np.inf


def filled_weekends(values: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the columns that stand still on the same two days of each week, and those days' rows.

    ``day`` is each row's day of the week. Levels repeat the row before. Returns, which have
    both signs, are zero.
    """
    still = (values == 0) & (values < 0).any(0)
    still[1:] |= values[1:] == values[:-1]
    known = ~np.isnan(values)
    known[0] = False
    seen = np.stack([known[day == number].sum(0) for number in range(7)])
    shares = np.stack([(still & known)[day == number].sum(0) for number in range(7)])
    shares = shares / np.maximum(seen, 1)
    closed = (shares >= 0.95) & (seen >= _FEWEST_WEEKS)
    weekend = (closed.sum(0) == 2) & (closed & np.roll(closed, 1, 0)).any(0)
    columns = weekend & (np.where(closed, 0, shares).sum(0) < 0.25 * 5)
    return columns, closed[:, columns].any(1)[day]
