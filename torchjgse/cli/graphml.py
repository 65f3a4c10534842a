"""GraphML for Gephi and Cytoscape. It is written line by line, as networkx would hold it all."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape

import pandas as pd

_ILLEGAL_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_DOUBTFUL_IN_ID = re.compile(r"[^A-Za-z0-9_.:-]|_(?=x[0-9A-F]{4})")
_TYPES = {"i": "int", "f": "double"}


def write_graphml(nodes: pd.DataFrame, edges: pd.DataFrame, path: Path) -> None:
    """Write ``nodes``, indexed by name, and the rows of `JGSE.edges` as one directed multigraph."""
    ids = {name: f'"{_token(str(name))}"' for name in nodes.index}
    node_tags = (f"id={ids[name]}" for name in nodes.index)
    edge_tags = (
        f'id="e{number}" source={ids[source]} target={ids[target]}'
        for number, (source, target) in enumerate(
            zip(edges["source"], edges["target"], strict=True)
        )
    )
    node_data = nodes.assign(label=nodes.index)
    # Layout algorithms take the weight for an attraction, so it must not be negative.
    edge_data = edges.drop(columns=["source", "target"]).assign(
        weight=edges["weight"].abs(), signed_weight=edges["weight"]
    )
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        file.writelines(_keys("node", node_data))
        file.writelines(_keys("edge", edge_data))
        file.write('<graph edgedefault="directed">\n')
        file.writelines(_elements("node", node_tags, node_data))
        file.writelines(_elements("edge", edge_tags, edge_data))
        file.write("</graph>\n</graphml>\n")


def _token(name: str) -> str:
    """Return an id that is an NMTOKEN, as GraphML requires: ``my node`` is ``my_x0020_node``.

    An underscore that looks like the start of such a code is coded too, so that ids stay distinct.
    """
    return _DOUBTFUL_IN_ID.sub(lambda match: _in_token(match[0]), name) or "_x0000"


@cache
def _in_token(letter: str) -> str:
    if not letter.isascii():
        with suppress(expat.ExpatError, UnicodeError):  # The parser has XML's table of letters.
            expat.ParserCreate().Parse(f"<a{letter}/>", True)
            return letter
    return f"_x{ord(letter):04X}_"


def _keys(element: str, table: pd.DataFrame) -> Iterator[str]:
    for name, dtype in table.dtypes.items():
        kind = _TYPES.get(dtype.kind, "string")
        yield f'<key id="{name}" for="{element}" attr.name="{name}" attr.type="{kind}"/>\n'


def _elements(element: str, tags: Iterable[str], table: pd.DataFrame) -> Iterator[str]:
    keys = list(table.columns)
    for tag, row in zip(tags, table.itertuples(index=False, name=None), strict=True):
        data = "".join(
            f'<data key="{key}">{_content(value)}</data>'
            for key, value in zip(keys, row, strict=True)
        )
        yield f"<{element} {tag}>{data}</{element}>\n"


def _content(value: Any) -> str:
    # A parser would turn a bare carriage return into a line feed.
    return escape(_legal(value), {"\r": "&#13;"}) if isinstance(value, str) else str(value)


def _legal(text: str) -> str:
    return _ILLEGAL_IN_XML.sub(lambda match: ascii(match[0])[1:-1], text)
