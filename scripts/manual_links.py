"""A hook for MkDocs: the manual links to the examples, so the site holds them as pages."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def on_files(files: Files, config: Any) -> Files:
    """Add a page for each example, and one that lists them."""
    paths = sorted(EXAMPLES.glob("*.py"))
    pages = {
        path.stem: f"# `{path.name}`\n\n```python\n{path.read_text('utf-8')}```\n" for path in paths
    }
    pages["index"] = "# Examples\n\n" + "".join(f"- [`{name}.py`]({name}.md)\n" for name in pages)
    for name, content in pages.items():
        files.append(File.generated(config, f"examples/{name}.md", content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point the links that lead to the examples in the repository at those pages."""
    return re.sub(
        r"\]\(((?:\.\./)*)\.\./examples/?(?:(\w+)\.py)?\)",
        lambda link: f"]({link[1]}examples/{link[2] or 'index'}.md)",
        markdown,
    )
