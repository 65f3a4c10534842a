"""The names that ``penalty`` takes. They stand apart, so that ``--help`` need not import torch."""

SHAPES = ("l1", "adaptive", "scad", "mcp", "own", "minnesota")

SHARES = {"own-eased": 0.7, "own-damped": 0.2, "minnesota-damped": 0.7}
"""The variants that keep only a share of each drive that their shape finds."""

STEADY = "-steady"
"""A name with this ending rules out the drives from nodes that wander."""

_MAY_BE_STEADY = ("l1", "adaptive", "own", "minnesota", *SHARES)

NAMES = ("auto", *SHAPES, *SHARES, *(name + STEADY for name in _MAY_BE_STEADY))


def family(penalty: str) -> str:
    """Return the shape that this is a variant of, or else the shape itself."""
    return penalty.partition("-")[0]


def undamped(penalty: str) -> str:
    """Return the variant that keeps the same drives in full. It is the one that is tuned."""
    return family(penalty) + STEADY * penalty.endswith(STEADY)
