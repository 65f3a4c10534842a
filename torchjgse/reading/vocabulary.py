"""How people spell missing values, dates and prices."""

import re

from torchjgse.data.keywords import fold

MISSING = frozenset(
    spelling
    for word in (
        *("", ".", "..", "...", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ":", "\\N"),
        *("NA", "N/A", "N.A.", "<NA>", "NaN", "-NaN", "NaT", "ND", "Null", "None", "Missing"),
        *("#N/A", "#N/A N/A", "#NA", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
    )
    for spelling in (word, word.lower(), word.upper())
)

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
TIME_OF_DAY = r"(?i)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
DATE = (
    r"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:"
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T ]\d)"
    r"|\d{4}(?:[-/:]| ?M)\d\d?|\d\d?[-/]\d{4}|\d{4}[-: ]?[QW]\d\d?|Q\d[-/ ]?\d{4}"
    rf"|(?:\d\d?[-. ]*)?{MONTH}[- ]?(?:\d\d?,? )?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[- ]{MONTH}(?:[- ]\d\d?)?"
    r")(?:(?:T|,? +)\d[^\t;|]*)?"
)

_NUMBER = r"(?i)[-+\N{MINUS SIGN}($€£¥ ]*(?:[.,]?\d[\d.,'\s]*(?:e[-+]?\d+)?|inf(?:inity)?)[-)%€ ]*"
_VALUE_PATTERNS = [re.compile(pattern) for pattern in (_NUMBER, DATE, TIME_OF_DAY)]

SUMMARY = re.compile(
    r"(?i)\b(?:(?:grand |sub)?totals?|sum|summe|mean|average|median|std|min|max)\b"
)

# Best first: only adjusted prices are free of the jumps that splits and dividends cause.
_PRICE_FIELDS = ("adjclose", "adjustedclose", "adjusted", "closeadj", "close")


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    cell = cell.strip()
    return any(pattern.fullmatch(cell) for pattern in _VALUE_PATTERNS)


def price_field(fields: list[str]) -> str | None:
    """The closing price among the fields of a price file, adjusted if possible."""
    folded = {fold(field): field for field in fields}
    return next((folded[field] for field in _PRICE_FIELDS if field in folded), None)
