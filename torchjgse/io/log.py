"""What was decided about a table on the way to its series, and words to say it with."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from torchjgse.exceptions import quote_names

logger = logging.getLogger("torchjgse")

_MOST_NAMES = 500
"""A message names every column at fault, unless the names would fill several screens."""


@dataclass(kw_only=True)
class Log:
    """Sentences for the user. Each is kept once, however many files or runs give rise to it."""

    decisions: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    # What `torchjgse.io.account.Account` shows. Copies of a log share these containers.
    reading: dict[str, str] = field(default_factory=dict)  # The "layout" and the "step".
    keys_used: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    rows_left_out: Counter[str] = field(default_factory=Counter)

    def decide(self, sentence: str) -> None:
        """Note a decision."""
        if sentence not in self.decisions:
            self.decisions.append(sentence)
            logger.info(sentence)

    def doubt(self, sentence: str) -> None:
        """Note a decision that may well be wrong; the caller gets it as a warning too."""
        if sentence not in self.doubts:
            self.doubts.append(sentence)
            self.decisions.append(sentence)

    def leave_out(self, columns: Iterable[str], reason: str, doubtful: bool = False) -> None:
        """Note columns that are not used, if there are any."""
        if reasons := dict.fromkeys(columns, reason):
            self.left_out.update(reasons)
            (self.doubt if doubtful else self.decide)(f"Left out {quote_all(reasons)}: {reason}.")

    def skip(self, n_rows: int, reason: str, sentence: str, doubtful: bool = False) -> None:
        """Note rows that are not used, if there are any."""
        if n_rows:
            self.rows_left_out[reason] += int(n_rows)
            (self.doubt if doubtful else self.decide)(sentence)


def count(number: int, noun: str) -> str:
    """Spell a number of things: ``1 row``, ``1,200 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quote_all(names: Iterable[object]) -> str:
    """List the columns at fault, so that all can be mended at one go."""
    return quote_names(names, _MOST_NAMES)


def spell_stamp(stamp: object) -> str:
    """Spell a time without a midnight or a decimal point that says nothing."""
    return str(stamp).removesuffix(" 00:00:00").removesuffix(".0")
