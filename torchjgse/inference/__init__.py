"""Tests, resampling and diagnostics of a network. `torchjgse.analysis` is their public face."""
