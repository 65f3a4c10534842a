"""Decide what the series carry besides a network, and have `torchjgse.adjusting` allow for it."""
