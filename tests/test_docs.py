"""The manual's code runs, and its links lead somewhere."""

import doctest
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("error::evlab.EvlabWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(b[0] == "python" for b in blocks(p))], ids=lambda p: p.name
)
def test_the_code_runs(page, tmp_path, monkeypatch):
    """A block with a title is a file. Blocks marked `python` run in order; those marked `py` need more."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for _, title, text in blocks(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")
    for language, _, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize(
    "module", ["verbs.routing", "verbs.assignment", "programs", "model.curves", "reports.verdicts"]
)
def test_examples_in_docstrings(module):
    failed, tried = doctest.testmod(importlib.import_module(f"evlab.{module}"))
    assert tried and not failed
