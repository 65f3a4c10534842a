"""The experiments that `reproduce_paper.py` runs."""
