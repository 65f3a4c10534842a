"""What a stage has to tell the user, beside its result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notes:
    """Decisions and warnings, as sentences. ``a + b`` joins them, and says each warning once."""

    decisions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __add__(self, later: "Notes") -> "Notes":
        warnings = tuple(dict.fromkeys([*self.warnings, *later.warnings]))
        return Notes((*self.decisions, *later.decisions), warnings)


def decided(*sentences: str) -> Notes:
    """Return notes that hold these decisions."""
    return Notes(decisions=sentences)


def doubted(*sentences: str) -> Notes:
    """Return notes that hold these warnings."""
    return Notes(warnings=sentences)
