"""How people name columns, and how they spell missing values, dates and prices."""

import re

MISSING = frozenset(
    spelling
    for word in (
        *("", ".", "..", "...", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ":", "\\N"),
        *("NA", "N/A", "N.A.", "<NA>", "NaN", "-NaN", "NaT", "ND", "Null", "None", "Missing"),
        *("#N/A", "#N/A N/A", "#NA", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
    )
    for spelling in (word, word.lower(), word.upper())
)

YEAR = r"(?:1[7-9]|2[01])\d\d"
COMPACT_DATE = YEAR + r"(?:0[1-9]|1[0-2])(?:[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?)?"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\b"
TIME_OF_DAY = r"(?i)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
DATE = (
    r"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:"
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T ]\d)"
    r"|\d{4}(?:[-/:]| ?M)\d\d?|\d\d?[-/]\d{4}|\d{4}[-: ]?[QW]\d\d?|Q\d[-/ ]?\d{4}"
    rf"|(?:\d\d?[-. ]*)?{MONTH}[- ]?(?:\d\d?,? )?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[- ]{MONTH}(?:[- ]\d\d?)?"
    r")(?:(?:T|,? +)\d[^\t;|]*)?"
)

# The names of the months in French, German, Dutch, Spanish, Portuguese and Italian.
_OTHER_MONTHS = {
    "Jan": "janv(?:ier)?|januari?|jän(?:ner)?|ene(?:ro)?|janeiro|gen(?:naio)?",
    "Feb": "f[eé]vr?(?:ier|ereiro)?|februari?|febrero|febbraio",
    "Mar": "mars|mär?z?|mrz|maart|mrt|mar[zç]o",
    "Apr": "avr(?:il)?|abr(?:il)?|aprile",
    "May": "maio?|mei|mayo|mag(?:gio)?",
    "Jun": "juin|juni|jun[ih]o|giu(?:gno)?",
    "Jul": "juil(?:let)?|juli|jul[ih]o|lug(?:lio)?",
    "Aug": "ao[uû]t?|augustus|ago(?:sto)?",
    "Sep": "septembre|sep?tiembre|set(?:embro|tembre)?",
    "Oct": "oct[ou]bre|okt(?:ober)?|out(?:ubro)?|ott(?:obre)?",
    "Nov": "novi?embr[eo]",
    "Dec": "déc(?:embre)?|dez(?:ember|embro)?|dic(?:i?embre)?",
}
_RESPELLINGS = {
    **{rf"(?i)\b(?:de )?(?:{names})\b\.?(?: de\b)?": own for own, names in _OTHER_MONTHS.items()},
    r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?": r"\1-\2-\3 ",
    r"(\d{4}) ?[年년] ?(\d\d?) ?[月월]": r"\1-\2",
    r"(?<=\d)(?:st|nd|rd|th|er)\b| at\b| \(.*\)$|^\[|\]$": "",
    r"^(\d\d?)/?([A-Za-z]{3})/?(\d+):?": r"\1 \2 \3 ",  # As from SAS and web servers.
    r"^([A-Za-z]{3})[-/](\d\d?)[-/](\d{4})": r"\2 \1 \3",
    r"[ \xa0]+": " ",
    r"^(.*[A-Za-z] \d\d?) (\d\d?:\d\d.*) (\d{4})$": r"\1 \3 \2",  # As from Unix's date.
}
_WORDED = re.compile(r"(?=.{8,70}$)(?=.*[^\W\d_]|\[)(?=.*\d\d).*(?:\d\D+\d|\d{4}).*")

_NUMBER = r"(?i)[-+\N{MINUS SIGN}($€£¥ ]*(?:[.,]?\d[\d.,'\s]*(?:e[-+]?\d+)?|inf(?:inity)?)[-)%€ ]*"
_VALUE_PATTERNS = [re.compile(pattern) for pattern in (_NUMBER, TIME_OF_DAY)]

SUMMARY = re.compile(
    r"(?i)\b(?:(?:grand |sub)?totals?|sum|summe|mean|average|median|std|min|max)\b"
)

ABOUT_TIME = re.compile(r"(?i)time|stamp|date|unix|epoch")

# Best first: only adjusted prices are free of the jumps that splits and dividends cause.
_PRICE_FIELDS = ("adjclose", "adjustedclose", "adjusted", "closeadj", "close")

_NUMBERED = r"(?:no|nr|num|number|id|idx|index|code|var)?"
_ROLES = {
    "time": r"t|ds|dt|dat[aeo]|dates|datum|fecha|zeit|sasdate|observationdate|datetime|yyyymm(dd)?"
    r"|time(stamp|point|step|s|ms|sec|seconds|min)?|step|tick|frame|sample|seconds?"
    r"|year|quarter|month|week|hour|minute",
    "subject": r"id|pid|uniqueid|sub|subj|subject|participant|person|patient|user|respondent|pp",
    "run": r"run|session|trial|epoch|replicate|block|wave|burst|(st|study)?(period|phase)",
    "day": r"day|studyday",
    "beep": r"beep|prompt|occasion",
    "name": r"ticker|symbol|tic|permno|variable|series|node|item|sensor|channel|gene|roi",
    "label": r"unnamed\d+|index|idx|row|obs|level0|weekday|dayofweek",
}
_UNITS = {
    "year": r"year|yr|yyyy",
    "quarter": r"quarter|qtr",
    "month": r"month|mo|mon|mm",
    "week": r"week|wk",
    "day of the year": r"doy|dayofyear|yday",
    "day": r"day|dy|dd",
    "hour": r"hour|hr|hh",
    "minute": r"minute|min|mn",
    "second": r"second|sec|ss",
}
_ROLE_PATTERNS, _UNIT_PATTERNS = (
    {key: re.compile(f"(?:{words}){_NUMBERED}") for key, words in table.items()}
    for table in (_ROLES, _UNITS)
)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    cell = cell.strip()
    return any(pattern.fullmatch(cell) for pattern in _VALUE_PATTERNS) or is_date(cell)


def is_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time of day."""
    return bool(re.fullmatch(DATE, cell) or re.fullmatch(DATE, respell(cell)))


def respell(cell: str) -> str:
    """Bring a date in words, of any language that is known, to an English spelling."""
    if _WORDED.fullmatch(cell):
        for pattern, replacement in _RESPELLINGS.items():
            cell = re.sub(pattern, replacement, cell)
    return cell.strip()


def price_field(fields: list[str]) -> str | None:
    """The closing price among the fields of a price file, adjusted if possible."""
    folded = {fold(field): field for field in fields}
    return next((folded[field] for field in _PRICE_FIELDS if field in folded), None)


def value_field(fields: list[str]) -> str | None:
    """The field that is named like the values of a long table. Beside x, y is a coordinate."""
    folded = {fold(field): field for field in fields}
    names = ("value", "obsvalue") if {"x", "z"} & folded.keys() else ("value", "obsvalue", "y")
    return next((folded[name] for name in names if name in folded), None)


def fold(name: str) -> str:
    """Drop the case, the punctuation and a unit in brackets: "Time (s)" is "time"."""
    return re.sub(r"(?<=\w) ?[(\[].*|[\W_]", "", name.lower())


def suggested_role(name: str) -> str | None:
    """Return the kind of key that a name suggests. T, DAY and RUN are tickers too."""
    return _look_up(folded, _ROLE_PATTERNS) if (folded := fold(name)) else "label"


def suggested_unit(name: str) -> str | None:
    """Return the part of a date that a name suggests."""
    return _look_up(fold(name), _UNIT_PATTERNS)


def _look_up(folded: str, patterns: dict[str, re.Pattern[str]]) -> str | None:
    return next((key for key, words in patterns.items() if words.fullmatch(folded)), None)
