"""Read series from the files that people have.

A file becomes a `Table` of cells (`files`, `text`, `header`, `table`). Its columns get their
`roles`, its cells become `numbers` and `stamps`, and a long table becomes wide (`layouts`). The
rows are then put in order and cut into `runs` by the `clock`, and the `transforms` are applied.
"""

from torchjgse.reading.series import read_series

__all__ = ["read_series"]
