"""Decide which columns say when and whose a row is, from their names and their values."""

import re
from itertools import combinations

from torchjgse.exceptions import quote_names
from torchjgse.io.keys import subjects
from torchjgse.io.keys.search import Roles, Search
from torchjgse.io.keys.times import find_counters, find_dates, find_steps, is_clock
from torchjgse.io.log import quote_all
from torchjgse.io.request import Request, require_names
from torchjgse.io.table import Table
from torchjgse.io.vocabulary import value_field

_LONGEST_DAY = 15
"""Where nothing names the subject, a longer count is a subject's time and not a day's prompts."""


def assign_roles(table: Table, request: Request) -> Search:
    """Take the roles that the caller and the layout gave, and infer the others."""
    require_names(request.keys, table.frame.columns)
    time = request.time if request.time is not None else table.time
    roles = Roles([] if time is None else [time], request.group, request.day, request.beep, None)
    if twice := set(request.name) & roles.taken:
        raise ValueError(f"{quote_all(twice)} cannot have two roles; check the name option")
    if clash := [name for name in request.columns if name in roles.taken.union(request.name)]:
        raise ValueError(
            f"{quote_all(clash)} cannot be both a node and a key; check the columns option"
        )
    search = Search(table, roles, request)
    if request.name:
        search.name_series_by(request.name)
    roles.group = roles.group or [name for name in table.group if name in search.free()]
    if table.file in search.free():
        roles.file = table.file
    if table.only_series:
        search.hints.clear()
    _find_owners(search)
    if roles.beep is None:
        beeps = [name for name in search.keys("beep") if search.numbers(name).notna().any()]
        roles.beep = search.claim("the prompt number", beeps)
    if not table.only_series:
        find_dates(search)
        _find_runs_and_days(search)
        _find_days_and_prompts(search)
        find_steps(search)
        _find_owners_of_repeats(search)
        _find_several_names(search)
        _find_labels(search)
    return search


def _find_owners(search: Search) -> None:
    """Find the series' names and the subjects, as far as their names and stretches show them."""
    frame, roles = search.frame, search.roles

    def repeating(hint: str) -> list[str]:
        return [
            name
            for name in search.keys(hint)
            if frame[name].nunique() > 1
            and frame.duplicated([name, *filter(None, [roles.file])]).mean() >= 0.5
        ]

    if roles.name is None:
        roles.name = search.claim("the names of the series", repeating("name"))
    if not roles.group:
        others = search.at_the_ends(None, "subject")
        ids = [name for name in others if subjects.NAMED_AS_ID.search(name)]
        named = repeating("subject") or [
            name for name in ids if subjects.marks_stretches(frame[[name]])
        ]
        if named:
            others = [name for name in others if name != named[0]]
            roles.group = subjects.complete_subject(frame, named[:1], others)
            roles.group += [name for name in named[1:] if _splits(search, name)]
            search.request.decide(f"Took {quote_names(roles.group)} as the subject.")
    if not roles.group and roles.file is not None:
        roles.group, roles.file = [roles.file], None


def _splits(search: Search, name: str) -> bool:
    """Whether a second ID tells apart subjects who share the first."""
    frame, group = search.frame, search.roles.group
    finer = len(frame[[*group, name]].drop_duplicates()) > len(frame[group].drop_duplicates())
    return finer and subjects.marks_stretches(frame[[*group, name]])


def _find_runs_and_days(search: Search) -> None:
    """Find numbers that hold for a stretch of a subject's rows and then move on."""
    frame, roles = search.frame, search.roles
    for hint in ("run",) if roles.day else ("run", "day"):
        for name in search.keys(hint):
            column, outer = frame[name], [frame[key] for key in roles.group]
            stays = column == (column.groupby(outer).shift() if outer else column.shift())
            returns = frame[[*roles.group, name]][~stays.fillna(False)].duplicated().any()
            if stays.mean() >= 0.25 and (hint == "day" or not returns):
                search.claim(f"the {hint}", [name])
                if hint == "run" and not roles.group:
                    roles.group = [name]
                else:
                    roles.day = [*roles.day, name]


def _find_days_and_prompts(search: Search) -> None:
    """Find a pair of counters, of which one starts again whenever the other moves on."""
    frame, roles = search.frame, search.roles
    if roles.name is not None or (roles.day and roles.beep is not None):
        return
    unnamed = search.at_the_ends(None)
    counts = (
        [roles.beep]
        if roles.beep is not None
        else [name for name in unnamed if name not in search.text]
    )
    counts = [name for name in counts if (search.numbers(name).diff() == 1).mean() > 0.3]
    for count in counts:
        for day in [*roles.day, *unnamed, *roles.time[:1]]:
            holds = ~subjects.changes(frame[[*roles.group, *roles.day, day]])
            if day != count and subjects.counts_within(search.numbers(count), holds):
                new = [name for name in (day, count) if name not in roles.taken]
                if roles.time and not frame.duplicated([*roles.owners, *roles.time]).any():
                    roles.labels += new
                elif day in new and not roles.group and (~holds).mean() < 1 / _LONGEST_DAY:
                    roles.group, roles.beep = [day], count
                    search.request.decide(
                        f"Took {day!r} as the subject, and {count!r} as its count."
                    )
                elif new:
                    roles.day, roles.beep = [*roles.day, *new[: day in new]], count
                    search.request.decide(f"Took {day!r} as the day, and {count!r} as the prompt.")
                return


def _find_owners_of_repeats(search: Search) -> None:
    """Where times repeat, find the column that tells the rows apart: a series or a subject."""
    frame, roles, request = search.frame, search.roles, search.request
    if roles.name is not None or not (roles.time or roles.beep):
        return
    if roles.time and frame.duplicated(roles.keys).mean() >= 0.25:
        # A month without a year cannot join its days into dates, but it keeps them apart.
        coarse = [
            name
            for name in search.keys("time", "day")
            if not frame.duplicated([*roles.keys, name]).any()
        ]
        if search.claim("what sets apart equal times", coarse) is not None:
            roles.day = [*roles.day, coarse[0]]
    may_be_long = bool(roles.time) and not set(request.columns).intersection(frame.columns)
    if may_be_long and frame.duplicated(roles.keys).mean() >= 0.25:
        names = [
            name
            for name in search.free()
            if frame[name].dtype.kind == "O" and frame[name].nunique() <= len(frame) / 2
            if frame.duplicated([*roles.keys, name]).mean() < 0.02
        ]
        roles.name = search.claim("the names of the series", names)
    if roles.name is None and not request.group:
        found = subjects.explain_repeats(frame, roles.keys, search.at_the_ends(None))
        if found is not None:
            roles.group = [*roles.group, found]
            search.claim("the subject", [found])


def _find_several_names(search: Search) -> None:
    """Where times still repeat in a long table, find the columns that name a series together."""
    frame, roles, request = search.frame, search.roles, search.request
    if not roles.time or request.name or frame.duplicated(roles.keys).mean() < 0.25:
        return
    most = frame.groupby(roles.keys, dropna=False).size().max()
    labels = [name for name in search.at_the_ends() if 1 < frame[name].nunique() <= 1.25 * most]
    fields = [name for name in search.free() if name not in labels and name not in search.text]
    if not (roles.name or len(fields) == 1 or request.field or value_field(fields)):
        return
    for found in (*combinations(labels, 1), *combinations(labels, 2), *combinations(labels, 3)):
        if frame.duplicated([*roles.keys, *found]).mean() < 0.02:
            names = [name for name in frame if name in (*found, roles.name)]
            request.doubt(
                f"Took each combination of {quote_names(names)} as a node; if {found[0]!r} marks "
                "subjects, give it in the group option, or else list all in the name option."
            )
            search.name_series_by(names)
            return


def _find_labels(search: Search) -> None:
    roles, request = search.roles, search.request
    roles.labels += search.keys("subject", "day", "beep", "label")
    roles.labels += [name for name in search.free("label") if not name]
    roles.labels += [name for name in search.keys("time") if len(name) > 1]
    roles.labels += [name for name in search.free("time") if is_clock(search, name)]
    kinds = find_counters(search)
    roles.labels += [name for name, kind in kinds.items() if kind != "unknown"]
    set_aside = [name for name in roles.labels if name not in roles.keys]
    if "" in set_aside:
        request.decide("Left out the unnamed first column, which labels the rows.")
        request.left_out[""] = "labels, not series"
    request.leave_out(filter(None, set_aside), "labels, not series")
    for name in search.free():
        if name in kinds and request.transform is None:
            problem = "rises at every row, but not evenly like a clock"
        elif search.hints[name] == "time" and re.match("(?i)time|date", name):
            problem = "does not run like a clock"
        else:
            continue
        if search.numbers(name).notna().any():
            request.doubt(
                f"Column {name!r} {problem}, so it is a node; if it is none, give the time or "
                "exclude option."
            )
