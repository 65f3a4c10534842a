"""Fits that go on from an earlier one: further rows, and rolling windows."""
