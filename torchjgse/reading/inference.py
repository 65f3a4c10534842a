"""Decide which columns say when and whose a row is, from their names and their values."""

import re

from torchjgse.data.notes import quote_all
from torchjgse.exceptions import quote_names
from torchjgse.reading import subjects
from torchjgse.reading.counters import counts_within
from torchjgse.reading.request import Request, require_names
from torchjgse.reading.roles import Roles
from torchjgse.reading.survey import Survey
from torchjgse.reading.table import Table
from torchjgse.reading.times import find_counters, find_dates, find_steps, is_clock

_LONGEST_DAY = 15
"""Where nothing names the subject, a longer count is a subject's time and not a day's prompts."""


def assign_roles(table: Table, request: Request) -> Survey:
    """Take the roles that the caller and the layout gave, and infer the others."""
    require_names(request.keys, table.frame.columns)
    time = request.time if request.time is not None else table.time
    roles = Roles(
        [] if time is None else [time], request.group, request.day, request.beep, request.name
    )
    if clash := [name for name in request.columns if name in roles.taken]:
        raise ValueError(
            f"{quote_all(clash)} cannot be both a node and a key; check the columns option"
        )
    survey = Survey(table, roles, request)
    roles.group = roles.group or [name for name in table.group if name in survey.free()]
    if table.file in survey.free():
        roles.file = table.file
    if table.only_series:
        survey.hints.clear()
    _find_owners(survey)
    if roles.beep is None:
        beeps = [name for name in survey.keys("beep") if survey.numbers(name).notna().any()]
        roles.beep = survey.claim("the prompt number", beeps)
    if not table.only_series:
        find_dates(survey)
        _find_runs_and_days(survey)
        _find_days_and_prompts(survey)
        find_steps(survey)
        _find_owners_of_repeats(survey)
        _find_labels(survey)
    return survey


def _find_owners(survey: Survey) -> None:
    """Find the series' names and the subjects, as far as their names and stretches show them."""
    frame, roles = survey.frame, survey.roles

    def repeating(hint: str) -> list[str]:
        return [
            name
            for name in survey.keys(hint)
            if frame[name].nunique() > 1
            and frame.duplicated([name, *filter(None, [roles.file])]).mean() >= 0.5
        ]

    if roles.name is None:
        roles.name = survey.claim("the names of the series", repeating("name"))
    if not roles.group:
        others = survey.at_the_ends(None, "subject")
        ids = [name for name in others if subjects.NAMED_AS_ID.search(name)]
        named = repeating("subject") or [
            name for name in ids if subjects.marks_stretches(frame[[name]])
        ]
        if named:
            others = [name for name in others if name != named[0]]
            roles.group = subjects.complete_subject(frame, named[:1], others)
            roles.group += [name for name in named[1:] if _splits(survey, name)]
            survey.request.decide(f"Took {quote_names(roles.group)} as the subject.")
    if not roles.group and roles.file is not None:
        roles.group, roles.file = [roles.file], None


def _splits(survey: Survey, name: str) -> bool:
    """Whether a second ID tells apart subjects who share the first."""
    frame, group = survey.frame, survey.roles.group
    finer = len(frame[[*group, name]].drop_duplicates()) > len(frame[group].drop_duplicates())
    return finer and subjects.marks_stretches(frame[[*group, name]])


def _find_runs_and_days(survey: Survey) -> None:
    """Find numbers that hold for a stretch of a subject's rows and then move on."""
    frame, roles = survey.frame, survey.roles
    for hint in ("run",) if roles.day else ("run", "day"):
        for name in survey.keys(hint):
            column, outer = frame[name], [frame[key] for key in roles.group]
            stays = column == (column.groupby(outer).shift() if outer else column.shift())
            returns = frame[[*roles.group, name]][~stays.fillna(False)].duplicated().any()
            if stays.mean() >= 0.25 and (hint == "day" or not returns):
                survey.claim(f"the {hint}", [name])
                if hint == "run" and not roles.group:
                    roles.group = [name]
                else:
                    roles.day = [*roles.day, name]


def _find_days_and_prompts(survey: Survey) -> None:
    """Find a pair of counters, of which one starts again whenever the other moves on."""
    frame, roles = survey.frame, survey.roles
    if roles.name is not None or (roles.day and roles.beep is not None):
        return
    unnamed = survey.at_the_ends(None)
    counts = (
        [roles.beep]
        if roles.beep is not None
        else [name for name in unnamed if name not in survey.text]
    )
    counts = [name for name in counts if (survey.numbers(name).diff() == 1).mean() > 0.3]
    for count in counts:
        for day in [*roles.day, *unnamed, *roles.time[:1]]:
            holds = ~subjects.changes(frame[[*roles.group, *roles.day, day]])
            if day != count and counts_within(survey.numbers(count), holds):
                new = [name for name in (day, count) if name not in roles.taken]
                if roles.time and not frame.duplicated([*roles.owners, *roles.time]).any():
                    roles.labels += new
                elif day in new and not roles.group and (~holds).mean() < 1 / _LONGEST_DAY:
                    roles.group, roles.beep = [day], count
                    survey.request.decide(
                        f"Took {day!r} as the subject, and {count!r} as its count."
                    )
                elif new:
                    roles.day, roles.beep = [*roles.day, *new[: day in new]], count
                    survey.request.decide(f"Took {day!r} as the day, and {count!r} as the prompt.")
                return


def _find_owners_of_repeats(survey: Survey) -> None:
    """Where times repeat, find the column that tells the rows apart: a series or a subject."""
    frame, roles, request = survey.frame, survey.roles, survey.request
    if roles.name is not None or not (roles.time or roles.beep):
        return
    if roles.time and frame.duplicated(roles.keys).mean() >= 0.25:
        # A month without a year cannot join its days into dates, but it keeps them apart.
        coarse = [
            name
            for name in survey.keys("time", "day")
            if not frame.duplicated([*roles.keys, name]).any()
        ]
        if survey.claim("what sets apart equal times", coarse) is not None:
            roles.day = [*roles.day, coarse[0]]
    may_be_long = bool(roles.time) and not set(request.columns).intersection(frame.columns)
    if may_be_long and frame.duplicated(roles.keys).mean() >= 0.25:
        names = [
            name
            for name in survey.free()
            if frame[name].dtype.kind == "O" and frame[name].nunique() <= len(frame) / 2
            if frame.duplicated([*roles.keys, name]).mean() < 0.02
        ]
        roles.name = survey.claim("the names of the series", names)
    if roles.name is None and not request.group:
        found = subjects.explain_repeats(frame, roles.keys, survey.at_the_ends(None))
        if found is not None:
            roles.group = [*roles.group, found]
            survey.claim("the subject", [found])


def _find_labels(survey: Survey) -> None:
    roles, request = survey.roles, survey.request
    roles.labels += survey.keys("subject", "day", "beep", "label")
    roles.labels += [name for name in survey.free("label") if not name]
    roles.labels += [name for name in survey.keys("time") if len(name) > 1]
    roles.labels += [name for name in survey.free("time") if is_clock(survey, name)]
    kinds = find_counters(survey)
    roles.labels += [name for name, kind in kinds.items() if kind != "unknown"]
    if "" in roles.labels:
        request.decide("Left out the unnamed first column, which labels the rows.")
    if named := [name for name in dict.fromkeys(roles.labels) if name]:
        request.decide(f"Left out {quote_names(named)}: labels, not series.")
    for name in survey.free():
        if name in kinds and request.transform is None:
            problem = "rises at every row, but not evenly like a clock"
        elif survey.hints[name] == "time" and re.match("(?i)time|date", name):
            problem = "does not run like a clock"
        else:
            continue
        if survey.numbers(name).notna().any():
            request.doubt(
                f"Column {name!r} {problem}, so it is a node; if it is none, give the time or "
                "exclude option."
            )
