"""Pose subnetworks, and fit them under each shape of penalty."""
