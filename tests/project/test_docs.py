"""The code in the manual runs, its links lead somewhere, and the API page is complete."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

from torchjgse import JGSE

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = ["", ".optim", ".analysis", ".decompose", ".metrics", ".plots", ".report", ".tuning"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=name_of)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "__main__"}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), names)
    assert any("torchjgse" in repr(getattr(value, "__module__", value)) for value in names.values())
    if page.parent.name == "guides":
        assert (tmp_path / f"{page.stem}.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [
        name for part in PUBLIC for name in importlib.import_module(f"torchjgse{part}").__all__
    ]
    assert [name for name in [*names, *JGSE().get_params()] if f"`{name}" not in text] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")
@pytest.mark.parametrize("part", PUBLIC)
def test_the_examples_in_the_docstrings_hold(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    module, runner = importlib.import_module(f"torchjgse{part}"), doctest.DocTestRunner()
    for name in module.__all__:
        for examples in doctest.DocTestFinder().find(getattr(module, name), name, globs={}):
            runner.run(examples)
    assert runner.failures == 0
