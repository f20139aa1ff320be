"""The bundled notebooks, run as users run them."""

from pathlib import Path

import nbformat
import pandas as pd
import pytest

import evlab
from evlab.cli import main
from evlab.reports import catalog

pytestmark = pytest.mark.slow
NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    assert main(["reproduce", "--out", str(folder)]) == 0
    return folder


def test_notebooks_are_stored_without_outputs():
    for path in NOTEBOOKS:
        cells = nbformat.read(path, 4).cells
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
        assert sum("parameters" in cell.metadata.get("tags", ()) for cell in cells) == 1


def test_the_scorecard(reports):
    scores = pd.read_csv(reports / "scorecard.csv").set_index(["source", "quantity"])["verdict"].sort_index()
    assert len(scores["Table 2"]) == 20 and scores["Table 2"].str.startswith("reproduced").all()
    assert scores["Table 2", "N = 2: time"] == "reproduced with the guard"
    assert scores["Table 3", "7 nodes, N = 2: mean time"] == "reproduced"
    assert scores["Round robin", "Mean time"] == "not recoverable"
    assert set(scores["13 nodes"]) == {"fitted", "predicted", "not recoverable"}


def test_theorem_1_never_misses_where_its_mended_condition_holds(reports):
    cases = pd.read_csv(reports / "tables" / "07_single_vehicle" / "theorem_1_cases.csv")
    missed = cases.set_index(["terrain", "best charges", "LP charges"])["missed (%)"]
    assert missed["flat", True, True] == 0 < missed["flat", True, False]


def test_reports_show_their_maths_and_figures_with_no_network(reports, page):
    page.context.set_offline(True)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    pages = sorted(reports.glob("[0-9]*.html"))
    assert [path.stem for path in pages] == [path.stem for path in NOTEBOOKS if catalog.number_of(path)]
    for path in pages:
        page.goto(path.as_uri())
        assert not page.locator(".undrawn").count()
        if catalog.number_of(path) != 10 or page.locator("math").count():
            assert page.locator("math").first.bounding_box()["width"] > 5
        widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
        assert widths and min(widths) > 500 and "interactive" not in page.inner_text("body")
        assert {figure.suffix for figure in (reports / "figures" / path.stem).iterdir()} == {".png", ".pdf"}
    page.goto((reports / "index.html").as_uri())
    assert all(url.startswith(("file:", "data:")) for url in requests)


def test_from_init_and_an_edit_to_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "mine"]) == 0
    Path("mine/arcs.csv").write_text(
        "From;To;Time;Length;Two way\nÅs;B;50,5;90;yes\nB;C;70;110;yes\n", "utf-8-sig"
    )
    Path("mine/demand.csv").write_text("origin,destination,flow\nÅs,C,60\nC,Ås,30\n", "utf-8")
    Path("mine/chargers.csv").write_text("node,power,plugs\nB,150,4\n")
    assert main(["assign", "mine/study.toml"]) == 2 and "give no table of nodes" in capsys.readouterr().err
    settings = Path("mine/study.toml").read_text("utf-8").splitlines()
    Path("mine/study.toml").write_text(
        "\n".join(line for line in settings if not line.startswith("nodes")), "utf-8"
    )
    assert main(["run", "study", "-p", "scenario", "mine/study.toml"]) == 0
    optima = pd.read_csv("reports/tables/study/optima.csv")
    assert optima["driving"].tolist() == [120.5, 120.5] and optima["waiting"].min() >= 0
    assert len(list(Path("reports/figures/study").glob("*.png"))) == 4


def test_the_start_notebook(tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    report = evlab.reports.run(tmp_path / "00_start.ipynb", out=tmp_path / "out").read_text("utf-8")
    assert report.count("<img") == 2  # a result's plot shows once, and does not hide the user's own
