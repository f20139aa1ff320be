"""What a report's page does in a browser, whichever notebook made it."""

import pytest
from notebook_kit import contents, write_notebook

import evlab

CELLS = """
import math, warnings
import evlab, pandas as pd
from IPython.display import HTML, display
from evlab.reports import EndOfReport, heading, say, table
warnings.warn("km assumed", evlab.EvlabWarning)
heading("</title></script> & co", 1)
---
sites = pd.DataFrame({"site": ["b10", "a", "b9", "c", "d"], "wait": [9, None, math.inf, -1.5, 10]})
table(sites, "sites", sortable=True)
table(pd.DataFrame({"n": range(160)}), "long", sortable=True)
display(HTML('<p id="own" onclick="this.remove()">Own markup</p>'))
warnings.warn("km assumed", evlab.EvlabWarning)
---
say("That is all.")
raise EndOfReport
---
# Never reached
---
1 / 0
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    notebook = write_notebook(
        folder / "n.ipynb", *CELLS.split("\n---\n"), metadata={"evlab": {"plain": True}}
    )
    with pytest.warns(evlab.EvlabWarning, match="km assumed"):
        return evlab.reports.run(notebook, out=folder)


def test_a_plain_report_has_no_code_and_its_warnings_last(report, page):
    page.goto(report.as_uri())
    lines = [line for line in page.inner_text("main").splitlines() if line]
    assert page.title() == lines[0] == "</title></script> & co"
    assert lines[1] == "This report ends with a warning."
    assert lines[-3:] == ["That is all.", "Warnings", "km assumed"] and lines.count("km assumed") == 1
    assert not page.locator(".code").count()
    assert "error" not in (report.parent / "executed" / "n.ipynb").read_text("utf-8")


def test_tables_sort_and_no_other_script_runs(report, page):
    page.goto(report.as_uri())

    def after_a_click_on(name):
        page.get_by_role("button", name=name).click()
        return " ".join(page.locator("table").first.locator("td:first-child").all_inner_texts())

    assert after_a_click_on("wait") == "b9 d b10 c a"
    assert after_a_click_on("wait") == "c b10 d b9 a"
    assert after_a_click_on("site") == "a b9 b10 c d"
    page.click("#own")
    assert page.locator("#own").count() == 1


def test_print_says_where_it_cuts_a_long_table(report, page):
    page.goto(report.as_uri())
    rows, note = (
        page.locator("table").last.locator("td:visible"),
        page.get_by_text("The first 50 of 160 rows."),
    )
    assert (rows.count(), note.is_visible()) == (160, False)
    page.emulate_media(media="print")
    assert (rows.count(), note.is_visible()) == (50, True)


@pytest.mark.slow
def test_the_notice_of_compiling_reaches_the_terminal_and_no_file(tmp_path, capfd):
    """The cell compiles a function of evlab's with no cache, as a first run does."""
    cell = "import numba, evlab.core.kernels, evlab.core.model.queue as q\n"
    cell += "print(numba.njit(q.erlang_wait)(0.5, 1.0)[0])"
    report = evlab.reports.run(write_notebook(tmp_path / "cold.ipynb", cell), out=tmp_path / "out")
    assert capfd.readouterr().err.count("Compiling the solvers") == 1
    assert '<pre class="printed">1.0' in report.read_text("utf-8")
    assert not any(b"Compiling" in content for content in contents(tmp_path / "out").values())
