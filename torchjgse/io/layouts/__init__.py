"""Bring the other layouts of a table to a row for each time and a column for each series."""
