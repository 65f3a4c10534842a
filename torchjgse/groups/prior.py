"""Entries that subjects share, apart from a few changes, under a prior that is learned.

A shared entry is zero, or normal with one of a few widths. A subject's entry is the shared one or,
with some chance, that plus a normal change. Each entry has its own *habit*, a chance and a width,
as some edges are the same in everyone and others never are. How common each width and each habit is
comes from the data, by variational EM.

The data speak of an entry as a normal likelihood does: through its ``information``, one over the
variance, and its ``score``, the estimate times that. So where they say nothing, both are zero.
"""

import torch
from torch import Tensor

WIDTHS = (0.05, 0.1, 0.2, 0.4, 0.8)
"""They span the sizes of standardised coefficients, and mixtures fill in between."""

CHANCES = (1 / 64, 1 / 16, 1 / 4, 1 / 2, 1.0)
"""That a subject changes an entry which varies at all: from a rare exception to everyone."""

SURE = 0.6
"""An edge or a change is kept if it is this likely to exist and to have the estimated sign."""

_HEAD_START = 2.0
"""Imagined entries that are zero, or never change. They settle ties with very narrow widths."""

_LEAST_COUNT = 1e-3
"""Imagined entries of every other kind, so that EM can return to one that it has given up."""

_EM_STEPS = 10
"""For each sweep. They need no data, and so cost little."""

_CLEAR_OF_ZERO = 2.0
"""In standard errors. A change adds no fainter edge, and may remove one that it leaves so."""


class Entries:
    """Entries of one kind, such as the own lags, with their prior and their posterior.

    Parameters
    ----------
    start : Tensor, shape (entries,)
    subjects : int
    unit : float
        What the widths are multiplied by.
    sparse : bool
        Whether zero is special, as it is for an edge.

    Attributes
    ----------
    shared : Tensor, shape (entries,)
    own, variance : Tensor, shape (subjects, entries)
        The posterior mean of each subject's entries, and the variance about it.
    """

    def __init__(self, start: Tensor, subjects: int, *, unit: float = 1, sparse: bool = True):
        self.shared, self.own = start.clone(), start.repeat(subjects, 1)
        self.variance = torch.zeros_like(self.own)
        self._sparse, self._selected = sparse, False
        self._slabs = (unit * start.new_tensor(WIDTHS)) ** 2
        self._chances = start.new_tensor(CHANCES)[:, None]
        self._habits = _Mixture(start, len(CHANCES) * len(WIDTHS))
        self._sizes = _Mixture(start, len(WIDTHS))
        # A gain is the share of the way from the prior's centre to the data that an estimate goes.
        self._gain, self._sureness, self._clearance = (torch.zeros_like(self.own) for _ in range(3))
        self._shared_gain, self._shared_sureness = torch.ones_like(start), torch.ones_like(start)
        self._shared_variance = torch.zeros_like(start)
        self._present = torch.ones_like(self.own)

    def update(self, places: Tensor, gradient: Tensor, information: Tensor, step: Tensor) -> Tensor:
        """Re-estimate some entries, given all others, and return how far each subject's moved.

        ``gradient`` and ``information`` are of each subject's log-likelihood at ``own``. ``step``
        is the share of the move that each subject makes.
        """
        before = self.own[:, places]
        score = gradient + information * before
        if not self._selected:
            self._weigh_changes(places, score, information)
        gain = self._gain[:, places]
        # Whoever changes an entry says that much less about the shared one.
        pooled_score, pooled = ((1 - gain) * score).sum(0), ((1 - gain) * information).sum(0)
        if self._sparse and not self._selected:
            self._weigh_shared(places, pooled_score, pooled)
        self.shared[places] = shared = self._shared_gain[places] * _ratio(pooled_score, pooled)
        own = shared + gain * (_ratio(score, information) - shared)
        moved = step * (own * self._present[:, places] - before)
        self.own[:, places] = before + moved
        return moved

    def learn(self) -> None:
        """Bring the prior up to date with the evidence that `update` has gathered."""
        if not self._selected:
            self._habits.learn()
            self._sizes.learn()

    def select(self) -> None:
        """Drop what is in doubt. From now on `update` only refits the rest, shrunk as it is now."""
        self._selected = True
        linked, changed = self._shared_sureness > SURE, self._sureness > SURE
        self._shared_gain, self._gain = self._shared_gain * linked, self._gain * changed
        if self._sparse:
            nearer_zero = self.own.abs() <= (self.own - linked * self.shared).abs()
            removed = changed & nearer_zero & (self._clearance < _CLEAR_OF_ZERO)
            self._present = (~removed).to(self.own)

    def exact(self) -> Tensor:
        """Return ``own`` without the traces that part steps leave of what `select` dropped."""
        return self.own.where(self._gain > 0, self.shared) * self._present

    def _weigh_changes(self, places: Tensor, score: Tensor, information: Tensor) -> None:
        surprise = score - information * self.shared[places]
        doubt = information**2 * self._shared_variance[places]
        odds, variances = _slab_odds(surprise**2 + doubt, information, self._slabs)
        # Dimensions: subject, entry, chance, width.
        changing = odds[..., None, :] + self._chances.log()
        either = torch.logaddexp(changing, (-self._chances).log1p())
        habits = self._habits.posterior(places, either.sum(0).flatten(1))
        chances = ((changing - either).exp() * habits.view(either.shape[1:])).sum(-2)
        gain, variance, sureness = _summarize(chances, variances, surprise, information)
        self._gain[:, places], self._sureness[:, places] = gain, sureness
        self.variance[:, places] = variance + (1 - gain) ** 2 * self._shared_variance[places]
        self._clearance[:, places] = _ratio(score.abs(), information.sqrt())

    def _weigh_shared(self, places: Tensor, score: Tensor, information: Tensor) -> None:
        odds, variances = _slab_odds(score**2, information, self._slabs)
        chances = self._sizes.posterior(places, odds)
        gain, variance, sureness = _summarize(chances, variances, score, information)
        self._shared_gain[places], self._shared_sureness[places] = gain, sureness
        self._shared_variance[places] = variance


class _Mixture:
    """How common each of some kinds of entry is, beside the null kind, which comes first."""

    def __init__(self, like: Tensor, kinds: int):
        self._imagined = like.new_tensor([_HEAD_START] + [_LEAST_COUNT] * kinds)
        self._weights = like.new_tensor([0.5] + [0.5 / kinds] * kinds)
        self._odds = like.new_zeros(len(like), kinds + 1)

    def posterior(self, places: Tensor, odds: Tensor) -> Tensor:
        """Note each entry's log odds against the null, and return the other kinds' chances."""
        self._odds[places] = odds = torch.cat([torch.zeros_like(odds[:, :1]), odds], 1)
        return (odds + self._weights.log()).softmax(1)[:, 1:]

    def learn(self) -> None:
        likelihoods = self._odds.softmax(1)
        for _ in range(_EM_STEPS):
            counts = self._weights * ((likelihoods @ self._weights).reciprocal() @ likelihoods)
            self._weights = (counts + self._imagined) / (counts + self._imagined).sum()


def _slab_odds(squared_score: Tensor, information: Tensor, slabs: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log Bayes factor of each normal prior against zero, and its posterior variance."""
    widening = information[..., None] * slabs
    variances = slabs / (1 + widening)
    return (squared_score[..., None] * variances - widening.log1p()) / 2, variances


def _summarize(
    chances: Tensor, variances: Tensor, score: Tensor, information: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the gain, the variance and the chance of the right sign, over zero and the slabs."""
    within = (chances * variances).sum(-1)
    between = score**2 * ((chances * variances**2).sum(-1) - within**2)
    right_sign = torch.special.ndtr(score.abs()[..., None] * variances.sqrt())
    return within * information, within + between, (chances * right_sign).sum(-1)


def _ratio(top: Tensor, bottom: Tensor) -> Tensor:
    return (top / bottom).where(bottom > 0, 0)
