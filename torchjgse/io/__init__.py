"""Read series from the files and frames that people have.

`read._read` shows the whole way, in five stages:

1. `formats` makes one `Table` of cells, and `layouts` brings it to a row for each time.
2. `keys` finds the columns that say when and whose each row is.
3. `nodes` reads the `numbers` and the `dates`. A long table becomes wide.
4. `runs` orders and cuts the rows, as it does for a frame's index, and `cleaning` finishes them.
5. `audit` asks what became of each column, and the `account` shows it.
"""

from torchjgse.io.account import Account
from torchjgse.io.read import inspect_series, read_series

__all__ = ["Account", "inspect_series", "read_series"]
