"""Random halves of a series, in blocks of consecutive lagged pairs.

An estimate from half the data varies around the estimate from all of it as much as that one varies
around the truth. So halves do a bootstrap's job, without the repeated rows that pass for signal.
"""

import numpy as np

from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.options import check_count

_FEWEST_BLOCKS = 4
"""With fewer, the halves could differ in only a way or two."""

_MANY_SUBJECTS = 12
"""So many can be halved in 924 ways. The spread of fewer would itself be too uncertain."""


def choose_block_length(wish: int | None, pairs: int) -> int:
    """Return the number of pairs in a block, having checked that ``pairs`` are enough."""
    if pairs < 2 * FEWEST_PAIRS:
        raise ValueError(
            f"series must have at least {2 * FEWEST_PAIRS} complete pairs of rows to be "
            f"resampled, got {pairs}."
        )
    length = round(pairs ** (1 / 3)) if wish is None else check_count("block_length", wish)
    if length > pairs // _FEWEST_BLOCKS:
        raise ValueError(
            f"block_length must be at most {pairs // _FEWEST_BLOCKS}, so that the {pairs} pairs "
            f"make {_FEWEST_BLOCKS} blocks; got {wish!r}."
        )
    return length


def draw_half(subjects: np.ndarray, length: int, generator: np.random.Generator) -> np.ndarray:
    """Return the numbers of half of the lagged pairs, in time order.

    They are cut into blocks from a random start, around a circle so that each has the same chance.
    Where their ``subjects`` are many, each subject is a block.
    """
    pairs, owners = len(subjects), np.unique(subjects, return_inverse=True)[1]
    blocks = np.roll(np.arange(pairs) // length, generator.integers(pairs))
    blocks = owners if owners.max() + 1 >= _MANY_SUBJECTS else blocks
    turn = generator.permutation(blocks.max() + 1)[blocks]
    return np.sort(np.argsort(turn, kind="stable")[: pairs // 2])
