"""Read series from the files and frames that people have.

`series._read` shows the whole way, in five stages:

1. `sources` makes one `Table` of cells: `archives` unpacks, `files` picks the format (`text`,
   `workbooks`, `workspaces`, `frames`), `header` and `body` find the data, `across` turns a table
   whose header is a `timeline`, and `totals` are dropped.
2. `inference` gives out the `roles`, from a `search` of the columns: `times`, their `parts`,
   `counters` and `subjects`.
3. `nodes` reads the `numbers`, and the `keys` with their `stamps` and `dates`. A long table
   becomes wide (`layouts`).
4. `runs` has the data layer order and cut the rows, as it does for a frame's index.
5. `cleaning` and the `transforms` finish the values.
"""

from torchjgse.io.read import read_series

__all__ = ["read_series"]
