"""What a journal asks of a report: figures at a column's width, tables as LaTeX, and how it was made."""

import json
import re

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib.text import Text

import evlab
from evlab.cli import main
from evlab.reports import display, figure, write
from evlab.reports.cells import as_latex
from evlab.reports.column import fitted


def three_panels():
    fig, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
    for ax in axes:
        ax.plot([1, 2], [1, 3], label="A line with rather a long name")
        ax.set(xlabel="Minutes saved each hour, with sixty for each further trip that is then served")
    axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return fig


@pytest.mark.parametrize("draw", [three_panels, lambda: evlab.assign(evlab.examples.seven_node()).plot()])
@pytest.mark.parametrize("millimetres", [84, 180])
def test_a_fitted_figure_lies_within_its_column_in_legible_type(draw, millimetres):
    fig = draw()
    box = fitted(fig, millimetres)
    whole = fig.get_tightbbox()
    assert box.width * 25.4 == pytest.approx(millimetres)
    assert box.x0 <= whole.x0 and whole.x1 <= box.x1 and box.y0 <= whole.y0 and whole.y1 <= box.y1
    assert {text.get_fontsize() for text in fig.findobj(Text) if text.get_text()} == {7}
    assert min(ax.bbox.width for ax in fig.axes) / fig.dpi > 1.5
    plt.close(fig)


def test_twin_axes_and_colour_bars_stay_with_their_panels():
    with plt.rc_context({"figure.constrained_layout.use": False}):
        twinned, (left, right) = plt.subplots(1, 2, figsize=(8, 3))
        twin = left.twinx()
        coloured, ax = plt.subplots()
        bar = coloured.colorbar(ax.pcolormesh([[1, 2]]))
        for fig in (twinned, coloured):
            fitted(fig, 88)
            plt.close(fig)
    assert twin.bbox.bounds == left.bbox.bounds and right.bbox.y1 < left.bbox.y0
    assert bar.ax.bbox.x0 > ax.bbox.x1


def test_the_pdf_and_the_svg_are_as_wide_as_asked(tmp_path, monkeypatch):
    monkeypatch.setenv(display.SAVE_VARIABLE, str(tmp_path))
    monkeypatch.setenv(display.WIDTH_VARIABLE, "88")
    figure(three_panels(), "three")
    pdf = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", (tmp_path / "figures/three.pdf").read_bytes())
    svg = re.search(r'<svg[^>]* width="([\d.]+)pt"', (tmp_path / "figures/three.svg").read_text("utf-8"))
    assert [float(pdf[1]), float(svg[1])] == pytest.approx([88 / 25.4 * 72] * 2)


def test_a_width_in_inches_is_refused(tmp_path):
    with pytest.raises(evlab.InputError, match="figure_width is in millimetres"):
        evlab.reports.run("networks", out=tmp_path, figure_width=3.5)


def test_greek_letters_and_subscripts_become_maths():
    latex = as_latex(pd.DataFrame({"λ₂ / μ": [1]}), "", 2)
    assert r"$\lambda$$_2$ / $\mu$" in latex and latex.isascii()


def test_a_template_in_the_working_folder_replaces_the_bundled_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("scored.jinja", {"fit": None})
    assert capsys.readouterr().out.startswith("The model has not been scored")
    text = "ignored {% filter say %} We serve\n {{ share|percent }}. {% endfilter %}"
    text += "{% filter say %} {% endfilter %}"
    (tmp_path / "scored.jinja").write_text(text)
    write("scored.jinja", {"share": 0.125})
    assert capsys.readouterr().out == "We serve 12.5%.\n"
    with pytest.raises(evlab.InputError, match="no template 'mine.jinja'"):
        write("mine.jinja", {})


@pytest.mark.slow
def test_any_report_says_how_it_was_made(tmp_path):
    code = """import evlab
from evlab.reports import compare, figure, scorecard
run = evlab.simulate(evlab.examples.seven_node(), seed=7, replications=2)
figure(run.plot(), "times")
scorecard([compare("Table 1", "Arcs", "10", 10)])"""
    notebook = tmp_path / "mine.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), notebook)
    assert main(["run", str(notebook), "--out", str(tmp_path), "--figure-width", "88"]) == 0
    made = evlab.simulate(evlab.examples.seven_node(), seed=7, replications=2).provenance
    footer = BeautifulSoup((tmp_path / "mine.html").read_bytes(), "html.parser").footer.text
    assert f"evlab {evlab.__version__} ran" in footer and "replications = 2" in footer
    assert f"simulate of scenario {made['scenario']}, with seed 7" in footer
    assert json.loads((tmp_path / "executed/mine.ipynb").read_bytes())["metadata"]["evlab"]["provenance"] == [
        made
    ]
    assert (tmp_path / "figures/mine/times.svg").exists()
    assert "Table 1 & Arcs & 10" in (tmp_path / "tables/mine/scorecard.tex").read_text()
