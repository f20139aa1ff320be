import json
import sys
import tempfile
from types import SimpleNamespace

import pandas as pd
import pytest
from notebook_kit import contents, stale_kernelspec, write_notebook

from evlab.cli import main
from evlab.reports import catalog

ESSAY = r"""# Costs of $N$ subflows

With $x_{ij}^k < 1$, solve

$$\begin{aligned} \min_x\quad & \sum_{k=1}^{N} \left(1 - \left(\frac{x_k}{N}\right)^p\right)^{-q} \\[4pt]
\text{s.t.}\quad & \sum_j x_{ij} = b_i && i \in \mathcal{N} \end{aligned}$$

![far](http://127.0.0.1:9/far.png) <script src="http://127.0.0.1:9/far.js"></script>
"""
FINDINGS = """
import os, sys, warnings
import evlab, matplotlib.pyplot as plt, pandas as pd
from evlab.reports import compare, figure, say, scorecard, table
figure(plt.plot([1, n])[0].figure, "line", "A <line>")
table(pd.DataFrame({"name": ["<b>$a_1$</b>", "=1+1", "unseen"], "time": [1.5, None, 2]}), "times", rows=2)
say("It costs $5 and $6.")
warnings.warn("km assumed", evlab.EvlabWarning)
print(os.path.abspath("made.csv"), evlab.__file__)
scorecard([compare("Table 2", "N = 2", "37.077", 37.083333, guarded=37.077006)])
"""


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    root = tmp_path_factory.mktemp("reproduce")
    (temporary := root / "tmp").mkdir()
    order = "import os; open(os.environ['ORDER'], 'a').write(%r)"
    score = "from evlab.reports import *; scorecard([compare('Text', 'gap', '4.44%', 4.40)])"
    notebooks = [
        write_notebook(root / "00_start.ipynb", "raise RuntimeError"),
        write_notebook(root / "01_timed.ipynb", order % "1", score, metadata={"evlab": {"alone": True}}),
        write_notebook(root / "02_essay.ipynb", ESSAY, FINDINGS, order % "2", parameters="n = 3"),
        write_notebook(root / "study.ipynb", "raise RuntimeError"),
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(catalog, "bundled", lambda: notebooks)
        patch.setattr(tempfile, "tempdir", str(temporary))
        patch.setenv("ORDER", str(root / "order"))
        patch.setenv(*stale_kernelspec(root / "jupyter").popitem())
        code = main(["reproduce", "--out", str(root / "out {x}"), "--figures", str(root / "figures")])
    assert code == 0
    return SimpleNamespace(root=root, out=root / "out {x}", temporary=temporary)


@pytest.mark.slow
def test_it_writes_the_numbered_notebooks_and_leaves_nothing_else(reproduced):
    assert set(contents(reproduced.out)) == {
        "tables/01_timed/scorecard.tex",
        "tables/02_essay/scorecard.tex",
        *("index.html", "scorecard.csv", "01_timed.html", "02_essay.html"),
        *("executed/01_timed.ipynb", "executed/02_essay.ipynb"),
        *("figures/02_essay/line.png", "figures/02_essay/line.pdf"),
        *("tables/02_essay/times.csv", "tables/02_essay/times.tex"),
    }
    assert set(contents(reproduced.root / "figures")) == {"line.png", "times.csv", "scorecard.csv"}
    assert not list(reproduced.temporary.iterdir())


@pytest.mark.slow
def test_a_notebook_that_measures_time_runs_last(reproduced):
    assert (reproduced.root / "order").read_text() == "21"


@pytest.mark.slow
def test_the_scorecard_gathers_every_notebook(reproduced):
    scores = pd.read_csv(reproduced.out / "scorecard.csv")
    assert " ".join(scores.columns) == "notebook source quantity printed ours difference verdict note"
    assert scores[["notebook", "ours", "verdict"]].values.tolist() == [
        ["01_timed", 4.4, "differs"],
        ["02_essay", 37.077006, "reproduced with the guard"],
    ]


@pytest.mark.slow
def test_saved_files_are_whole_and_undated(reproduced):
    files = contents(reproduced.out)
    assert b"CreationDate" not in files["figures/02_essay/line.pdf"]
    assert b"'=1+1" in files["tables/02_essay/times.csv"]
    assert b"unseen" in files["tables/02_essay/times.csv"]
    assert b"unseen" in files["tables/02_essay/times.tex"]
    outputs = json.loads(files["executed/02_essay.ipynb"])["cells"][2]["outputs"]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1


@pytest.mark.slow
def test_pages_name_no_folder_of_this_machine(reproduced):
    for page in reproduced.out.glob("*.html"):
        for folder in (reproduced.root, sys.prefix, catalog.PACKAGE.parent):
            assert str(folder) not in page.read_text("utf-8")


@pytest.mark.slow
def test_pages_show_maths_and_figures_without_the_network(reproduced, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((reproduced.out / "index.html").as_uri())
    assert page.locator(".counts b").all_inner_texts() == ["0", "1", "0", "0", "0", "0", "1"]
    assert "n = 3" in page.inner_text("footer")
    page.get_by_role("link", name="Costs of N subflows").first.click()
    page.wait_for_load_state()

    assert page.evaluate("document.fonts.ready.then(fonts => [...fonts].map(f => f.status))") == ["loaded"]
    assert (page.locator("math").count(), page.locator(".undrawn").count()) == (3, 0)
    assert 60 < page.locator(".display math").bounding_box()["height"] < 250
    assert page.get_by_alt_text("A <line>").evaluate("image => image.naturalWidth") > 500
    text = page.inner_text("main")
    for shown in ("<b>$a_1$</b>", "It costs $5 and $6.", "1 more row", "km assumed", "made.csv"):
        assert shown in text
    for hidden in ("import", "unseen", "\\sum", "4pt"):
        assert hidden not in text
    assert [url.rpartition("/")[2] for url in requests if not url.startswith("data:")] == [
        "index.html",
        "02_essay.html",
    ]
