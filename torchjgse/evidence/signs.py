"""Share a two-sided test's level between its tails, as the clear edges share the two signs.

In brains and markets nearly all dependences are positive, and equal tails waste half of the level.
Any split keeps the p-value of an absent edge uniform, as long as other edges choose it.
"""

import numpy as np
import scipy.special

_CLEAR = 0.05
"""The edges that pass Bonferroni's test at this level vote."""

_MOST_LEAN = 0.8
"""The rarer sign keeps at least a tenth of the level."""


def lean_to_usual_sign(z: np.ndarray, possible: int) -> np.ndarray:
    """Return z with the same signs, and sizes that are still half normal where there is no edge.

    A tail that had half of the level ``a`` gets ``(a + lean a (1 - a)) / 2``, and the other
    the same with ``-lean``. Solving that for ``a`` gives the new p-value.
    """
    clear = np.abs(z) > -scipy.special.ndtri(_CLEAR / 2 / max(possible, 1))
    positive, negative = int((clear & (z > 0)).sum()), int((clear & (z < 0)).sum())
    # Each edge's lean is towards its own sign, and leaves out its own vote.
    with_positive = np.where(clear, _lean(positive - 1, negative), _lean(positive, negative))
    with_negative = np.where(clear, _lean(negative - 1, positive), _lean(negative, positive))
    lean = np.where(z > 0, with_positive, with_negative)
    log_tail = scipy.special.log_ndtr(-np.abs(z))
    gain = (1 + lean + np.sqrt((1 + lean) ** 2 - 8 * lean * np.exp(log_tail))) / 2
    return np.sign(z) * np.abs(scipy.special.ndtri_exp(log_tail - np.log(gain)))


def _lean(alike: int, unlike: int) -> float:
    """Return by how much one sign is expected to outnumber the other, from -1 to 1.

    Beforehand it is as likely that the signs are even as that their shares follow Jeffreys' prior.
    """
    alike, votes = max(alike, 0), max(alike, 0) + unlike
    uneven = scipy.special.betaln(alike + 0.5, unlike + 0.5) - np.log(np.pi) + votes * np.log(2)
    lean = scipy.special.expit(uneven) * (alike - unlike) / (votes + 1)
    return float(np.clip(lean, -_MOST_LEAN, _MOST_LEAN))
