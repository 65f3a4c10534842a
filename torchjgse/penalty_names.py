"""The names that ``penalty`` takes. They stand apart, so that ``--help`` need not import torch."""

SHAPES = ("learned", "average", "l1", "adaptive", "scad", "mcp", "own", "minnesota")

SHARES = {"own-eased": 0.7, "own-damped": 0.2, "minnesota-damped": 0.7}
"""The variants that keep only a share of each drive that their shape finds."""

STEADY = "-steady"
"""Any name may have this ending, which rules out the drives from nodes with a unit root."""

NAMES = ("auto", *SHAPES, *SHARES, *(name + STEADY for name in (*SHAPES, *SHARES)))


def family(penalty: str) -> str:
    """Return the shape that this is a variant of, or else the shape itself."""
    return penalty.partition("-")[0]
