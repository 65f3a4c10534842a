"""`Adjust`: what to allow for besides the network."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from torchjgse.options import check_choice, check_count

MOST_FACTORS = 50
"""More are surely a mistake, which should be refused before a long fit."""


@dataclass(frozen=True, kw_only=True)
class Adjust:
    """What the series carry besides the network. Any field may be ``"auto"``.

    Parameters
    ----------
    season : number, sequence of numbers, or None
        The periods of repeating patterns, in rows: 7 for the week in daily data, 12 for the year in
        monthly data, or a diary's prompts a day. Dates or prompt numbers give each row's phase.
    trend : bool
        A straight line in time for each node.
    levels : bool
        A level of each node for each subject. Without subject labels, each run is a subject.
    factors : int
        The number of hidden series that move many nodes at once.
    tails : bool
        Student t noise, which weights down the rows with large shocks.

    Examples
    --------
    >>> from torchjgse import JGSE, Adjust, simulate
    >>> fit = JGSE(adjust=Adjust(season=7, trend=True)).fit(simulate(5, 300).series)
    >>> fit.seasonal_profiles_.shape
    (7, 5)
    """

    season: float | Sequence[float] | str | None = None
    trend: bool | str = False
    levels: bool | str = False
    factors: int | str = 0
    tails: bool | str = False

    def __post_init__(self) -> None:
        for name in ("trend", "levels", "tails"):
            check_choice(name, getattr(self, name), (True, False, "auto"))
        if not _is_auto(self.factors):
            factors = check_count("factors", self.factors, 0, MOST_FACTORS)
            object.__setattr__(self, "factors", factors)
        if self.season is not None and not _is_auto(self.season):
            object.__setattr__(self, "season", _periods(self.season))

    @property
    def periods(self) -> tuple[float, ...]:
        """The periods that were given, however many."""
        if self.season is None or isinstance(self.season, str):
            return ()
        return (self.season,) if isinstance(self.season, int | float) else tuple(self.season)

    def __bool__(self) -> bool:
        return any(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value)
        return f"Adjust({', '.join(given)})"


def as_adjust(wish: Any) -> Adjust | None:
    """Return the option ``adjust``: None, "auto", an `Adjust`, or a mapping of its fields."""
    names = [field.name for field in fields(Adjust)]
    if _is_auto(wish):
        return Adjust(**dict.fromkeys(names, "auto"))
    if isinstance(wish, dict) and set(wish) <= set(names):
        return Adjust(**wish)
    if wish is not None and not isinstance(wish, Adjust):
        raise ValueError(f"adjust must be None, 'auto' or an Adjust, got {wish!r}.")
    return wish


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _periods(season: Any) -> float | tuple[float, ...] | None:
    periods = list(season) if hasattr(season, "__iter__") else [season]
    if not all(isinstance(period, Real) and 2 <= float(period) < 1e12 for period in periods):
        raise ValueError(
            f"season must be 'auto', a period of at least 2 rows, or several; got {season!r}."
        )
    plain = sorted({int(period) if period == int(period) else float(period) for period in periods})
    return tuple(plain) if len(plain) > 1 else plain[0] if plain else None
