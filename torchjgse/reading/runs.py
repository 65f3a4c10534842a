"""Hand the rows of a table to the data layer to be cut into runs, and make a frame of each."""

from typing import Any

import numpy as np
import pandas as pd

from torchjgse.data import marks
from torchjgse.data.notes import count
from torchjgse.data.order import Rules
from torchjgse.data.stack import Stack, stack_rows
from torchjgse.reading.request import Request
from torchjgse.reading.roles import Roles


def arrange(values: pd.DataFrame, keys: pd.DataFrame, roles: Roles, request: Request) -> Stack:
    """Order the rows, mark the absent ones and find the runs. The values are the stack's own."""
    rules = Rules(
        by_day=bool(roles.day),
        by_prompt=roles.beep is not None,
        ignore_gaps=request.ignore_gaps,
        repeats=request.repeats,
    )
    stack = stack_rows(values.to_numpy(), list(values.columns), keys, rules, request)
    if len(keys) > 1 and not stack.ages.any():
        raise ValueError(
            "no row follows another within a subject and day; check the group and day options "
            "(with one row a day, the day belongs in the time option)"
        )
    stack.values = np.require(stack.values, requirements=["C", "W"])
    if stack.stamps is not None:
        # Step numbers need a name, or they would pass for a plain index.
        nameless = None if stack.stamps.dtype.kind == "M" else "step"
        stack.stamps = stack.stamps.rename(
            (roles.time[0] if roles.time else roles.beep) or nameless
        )
    return stack


def split(stack: Stack, lead: int, request: Request, owner: str) -> list[pd.DataFrame]:
    """A DataFrame for each run that has values, less the ``lead`` rows that differences emptied.

    ``owner`` names the subject of a table that has none in its columns, but has several days.
    """
    has_values = ~np.isnan(stack.values).all(axis=1)
    runs = [rows for rows in stack.runs(skip=lead) if has_values[rows].any()]
    if not runs:
        raise ValueError(
            f"the transform needs {lead + 1} consecutive rows, and no run has them; check the "
            "group and day options, or give ignore_gaps"
        )
    if n_empty := (stack.ages == 0).sum() - len(runs):
        request.decide(f"Dropped {count(n_empty, 'run')} without values.")

    shared: dict[str, Any] = {}
    if stack.stamps is not None:
        steps = np.diff(marks.positions(stack.stamps))[stack.ages[1:] > 0]
        shared["step_range"] = marks.step_range(steps, request.ignore_gaps)
    names, subjects = pd.Index(list(stack.names)), _name_subjects(stack, runs, owner)
    frames = []
    for number, rows in enumerate(runs):
        index = None if stack.stamps is None else stack.stamps[rows]
        frame = pd.DataFrame(stack.values[rows], index=index, columns=names, copy=False)
        frame.attrs.update(shared)
        if subjects:
            frame.attrs["subject"] = subjects[number]
        if stack.prompts is not None:
            frame.attrs["prompts"] = marks.mark_prompts(frame.index, stack.prompts[rows])
        frames.append(frame)
    return frames


def _name_subjects(stack: Stack, runs: list[slice], owner: str) -> list[str]:
    starts = [rows.start for rows in runs]
    if stack.labels is not None:
        return [str(label) for label in stack.labels[starts]]
    codes = stack.subjects[starts]
    if len(set(codes)) == len(runs):
        return []
    return [f"{owner} / {code + 1}" if codes.any() else owner for code in codes]
