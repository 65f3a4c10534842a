"""An earlier home of `torchjgse.io.checks`, kept so that imports from here still work."""

from torchjgse.io.checks import *  # noqa: F403
