"""An earlier home of `torchjgse.read_series`, kept so that imports from here still work."""

from torchjgse.io import read_series

__all__ = ["read_series"]
