"""What the name of a column or an index level suggests. Its values must agree."""

import re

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
