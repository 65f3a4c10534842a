"""Parse dates, however they are spelt, and never guess between day and month."""

import re

import numpy as np
import pandas as pd

from torchjgse.reading.request import Request
from torchjgse.reading.vocabulary import DATE

DOTTED_QUARTER = r"(?:1[7-9]|2[01])\d\d[.,][1-4]"
_ZONE = (
    r"(?i)(?<=:\d\d)(\.\d+)? ?(?:(?![AP]M$)([A-Z]{1,5}|[A-Z]+/\w+)"
    r"|(?:UTC|GMT)?([-+]\d\d?):?(\d\d)?(?: [A-Z]{2,5})?)$"
)
_PLAIN = r"\d{4}-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?"
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b,?"
_REWRITES = {
    r"^(\d{8})(\d\d)$": r"\1T\g<2>00",
    r"^(\d{8})(\d{4}|\d{6})$": r"\1T\2",
    r"^(\d{4})[.,]1$": r"\1-10-01",
    r"^(\d{4})[.,](\d\d)$": r"\1-\2-01",
    r"^(\d{4})(\d\d)$": r"\1-\2-01",
    r"^(\d{4})(?:[-/:]| ?[Mm])(\d\d?)$": r"\1-\2-01",
    r"^(\d\d?)[-/](\d{4})$": r"\2-\1-01",
    r"^[Qq](\d)[-/ ]?(\d{4})$": r"\2Q\1",
    **{rf"^(\d{{4}})[-: ]?[Qq]0?{n}$": rf"\1-{3 * n - 2:02}-01" for n in (1, 2, 3, 4)},
    r"^([A-Za-z]+)[- ](\d\d)$": r"01 \1 \2",
}


def parse_dates(text: pd.Series, request: Request) -> tuple[pd.Series, pd.Series]:
    """Parse distinct spellings into local times and their offsets from UTC."""
    if text.str.fullmatch(_PLAIN).all():  # Most long files end here, much sooner.
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce").astype("datetime64[us]")
        return dates, pd.Series(pd.Timedelta(0), text.index)
    zone = text.str.extract(_ZONE)
    hours, minutes = zone[2].astype(float).fillna(0), zone[3].astype(float).fillna(0)
    hours += zone[1].isin(_summer_times(set(zone[1].dropna())))
    offsets = pd.to_timedelta(60 * hours + np.copysign(minutes, hours), unit="min")
    text = text.str.replace(_ZONE, r"\1", regex=True)
    text = text.str.replace(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", regex=True)
    ends_the_day = text.str.contains(r"[ T]24:00")
    text = text.str.replace(r"(?<=[ T])24:00", "00:00", regex=True)
    if text.str.fullmatch(DOTTED_QUARTER).all():
        text = text.str.replace(r"[.,]", "Q", regex=True)
    for pattern, replacement in _REWRITES.items():
        text = text.str.replace(pattern, replacement, regex=True)
    if text.str.match(_YEAR_LAST).any():
        dates = _settle_day_and_month(text, request)
    else:
        dates = _parse(text)
    dates += pd.to_timedelta(ends_the_day.astype(int), unit="D")
    return _settle_century(dates, text, request), offsets


def _summer_times(zones: set[str]) -> set[str]:
    """The names of zones that are an hour ahead of another in the column: CEST of CET, say."""
    return {
        zone
        for zone in zones
        for winter in (zone.replace("S", "", 1), zone.replace("DT", "ST"), "GMT" * (zone == "BST"))
        if winter != zone and winter in zones
    }


def _parse(text: pd.Series) -> pd.Series:
    """Parse spellings that leave no doubt about the day and the month."""
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce").astype("datetime64[us]")
    weeks = text.str.fullmatch(r"\d{4}-?W\d\d")
    dates[weeks] = pd.to_datetime(
        text[weeks].str.replace("-", "") + "1", format="%GW%V%u", errors="coerce"
    )
    # The lenient parser would swap an impossible month with the day, so it sees no such dates.
    impossible = text.str.match(r"\d{4}[-/.](?:1[3-9]|[2-9]\d)")
    rest = dates.isna() & ~impossible & text.str.fullmatch(DATE)
    dates[rest] = pd.to_datetime(text[rest], format="mixed", errors="coerce").dt.as_unit("us")
    return dates


def _settle_day_and_month(text: pd.Series, request: Request) -> pd.Series:
    def reading(dayfirst: bool) -> pd.Series:
        def year_first(match: re.Match[str]) -> str:
            day, month = match.group(1, 2) if dayfirst else match.group(2, 1)
            return f"{match[3].rjust(3, '0').rjust(4, '2')}-{month:0>2}-{day:0>2}"

        return _parse(text.str.replace(_YEAR_LAST, year_first, regex=True))

    if request.dayfirst is not None:
        return reading(request.dayfirst)
    by_day, by_month = reading(True), reading(False)
    if by_day.count() != by_month.count():
        dayfirst = by_day.count() > by_month.count()
    elif by_day.equals(by_month) or by_day.hasnans or text.str.match(r"\d+\.").all():
        dayfirst = True  # Nobody who writes dates with points puts the month first.
    elif max(spreads := (_unevenness(by_day), _unevenness(by_month))) > 20 * min(spreads):
        dayfirst = spreads[0] < spreads[1]  # The first of each month, not 12 days each January.
    else:
        raise ValueError(
            f"the date {text[by_day != by_month].iloc[0]!r} in column {text.name!r} could have the "
            "day or the month first; say which with the dayfirst option (--dayfirst or "
            "--no-dayfirst)"
        )
    request.decide(f"Read the dates with the {'day' if dayfirst else 'month'} first.")
    return by_day if dayfirst else by_month


def _unevenness(dates: pd.Series) -> float:
    steps = dates.dt.normalize().drop_duplicates().sort_values().diff().dropna()
    return steps.max() / steps.median() if len(steps) else 1.0


def _settle_century(dates: pd.Series, text: pd.Series, request: Request) -> pd.Series:
    """Put two-digit years in the past, where observations come from."""
    short = ~text.str.contains(r"\d{4}")
    if not short.any():
        return dates
    future = short & (dates.dt.year > pd.Timestamp.now().year + 1)
    dates = dates.where(~future, dates - pd.DateOffset(years=100))
    years = dates.dt.year
    request.decide(f"Read the two-digit years as {years.min():.0f} to {years.max():.0f}.")
    return dates
