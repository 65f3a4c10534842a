"""Order rows by their keys, mark the absent ones, and cut them into runs."""
