"""How people spell missing values, dates, and the names of columns that are not series."""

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

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
TIME_OF_DAY = r"(?i)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
DATE = (
    r"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:"
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T ]\d)"
    r"|\d{4}(?:[-/:]| ?M)\d\d?|\d\d?[-/]\d{4}|\d{4}[-: ]?[QW]\d\d?|Q\d[-/ ]?\d{4}"
    rf"|(?:\d\d?[-. ]*)?{_MONTH}[- ]?(?:\d\d?,? )?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[- ]{_MONTH}(?:[- ]\d\d?)?"
    r")(?:(?:T|,? +)\d.*)?"
)

_NUMBERED = r"(?:no|nr|num|number|id|idx|index|code|var)?"
_ROLES = {
    "time": r"t|ds|dt|dat[aeo]|dates|datum|fecha|zeit|sasdate|observationdate|datetime|yyyymm(dd)?"
    r"|time(stamp|point|step|s|ms|sec|seconds|min)?|step|tick|frame|sample|seconds?"
    r"|year|quarter|month|week|hour|minute",
    "subject": r"id|pid|uniqueid|sub|subj|subject|participant|person|patient|user|respondent|pp",
    "run": r"run|session|trial|replicate|block|wave|burst|(st|study)?(period|phase)",
    "day": r"day|studyday",
    "beep": r"beep|prompt|occasion",
    "name": r"ticker|symbol|tic|permno|variable|series|node|item|sensor|channel|gene|roi",
    "label": r"unnamed\d+|index|idx|row|obs|level0|weekday|dayofweek",
}
_PATTERNS = {role: re.compile(f"(?:{words}){_NUMBERED}") for role, words in _ROLES.items()}

# Best first: only adjusted prices are free of the jumps that splits and dividends cause.
_PRICE_FIELDS = ("adjclose", "adjustedclose", "adjusted", "closeadj", "close")


def fold(name: str) -> str:
    """Drop the case, the punctuation and a unit in brackets: "Time (s)" is "time"."""
    return re.sub(r"(?<=\w) ?[(\[].*|[\W_]", "", name.lower())


def suggested_role(name: str) -> str | None:
    """What a column's name suggests. Its values must agree: T, DAY and RUN are tickers too."""
    folded = fold(name)
    if not folded:
        return "label"
    return next((role for role, words in _PATTERNS.items() if words.fullmatch(folded)), None)


def price_field(fields: list[str]) -> str | None:
    """The closing price among the fields of a price file, adjusted if possible."""
    folded = {fold(field): field for field in fields}
    return next((folded[field] for field in _PRICE_FIELDS if field in folded), None)
