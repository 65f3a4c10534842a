"""A network for each subject: one that all share, plus a few changes of the subject's own."""

from torchjgse.groups.estimator import GroupJGSE

__all__ = ["GroupJGSE"]
