"""The marks that ``read_series`` leaves in a frame's ``attrs``, so that it is not cut twice.

pandas hands ``attrs`` on to whatever is made from a frame, and writes them to Parquet as JSON.
So they are plain values, and they are checked against the index: a slice is still consecutive,
but a frame that was reversed, thinned or joined is not.
"""

from typing import Any

import numpy as np
import pandas as pd


def positions(times: pd.Index) -> np.ndarray:
    """Return dates or numbers as floats, with NaN for a missing time."""
    if isinstance(times, pd.DatetimeIndex):
        local = (times if times.tz is None else times.tz_localize(None)).to_numpy()
        return (local - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return times.to_numpy(np.float64, na_value=np.nan)


def step_range(steps: np.ndarray, ignore_gaps: bool) -> list[float | None]:
    """Return the shortest and the longest step that are no gap; None is no limit."""
    known = steps[~np.isnan(steps)] if np.isfinite(steps).any() else np.zeros(1)
    return [float(known.min()), None if ignore_gaps else float(known.max())]


def ignores_gaps(frame: pd.DataFrame) -> bool:
    """Tell whether the frame was read with ``ignore_gaps``."""
    return "step_range" in frame.attrs and frame.attrs["step_range"][1] is None


def is_consecutive(frame: pd.DataFrame) -> bool:
    """Tell whether the frame came from ``read_series``, and has no step that it lacked then."""
    index = frame.index
    if "step_range" not in frame.attrs or not isinstance(
        index.dtype, np.dtype | pd.DatetimeTZDtype
    ):
        return False
    if index.dtype.kind not in "Miuf" or (index.dtype.kind != "M" and index.name is None):
        return False
    shortest, longest = frame.attrs["step_range"]
    steps = np.diff(positions(index))
    too_long = longest is not None and (steps > longest).any()
    return not too_long and not (steps < shortest).any()


def mark_prompts(times: pd.Index, prompts: np.ndarray) -> dict[str, list[Any]]:
    """Return the prompt numbers of a run, with the times by which a slice finds its own."""
    return {"numbers": prompts.tolist(), "times": _listed(times)}


def marked_prompts(frame: pd.DataFrame) -> np.ndarray | None:
    """Return the prompt numbers of a consecutive frame's rows, if they are known."""
    if (mark := frame.attrs.get("prompts")) is None:
        return None
    own, times = _listed(frame.index), mark["times"]
    starts = [
        start
        for start, time in enumerate(times)
        if [time] == own[:1] and times[start : start + len(own)] == own
    ]
    return np.array(mark["numbers"][starts[0] :][: len(own)]) if len(starts) == 1 else None


def _listed(times: pd.Index) -> list[float | None]:
    return [None if np.isnan(time) else time for time in positions(times).tolist()]
