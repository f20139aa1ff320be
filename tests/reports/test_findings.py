import math
import os
from urllib.parse import quote

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from evlab import InputError
from evlab.reports import compare, display, figure, heading, headline, table
from evlab.reports.cells import as_latex
from evlab.reports.maths import markdown


@pytest.fixture
def shown(monkeypatch, tmp_path):
    pages = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        display, "show", lambda html, *_, **__: pages.append(BeautifulSoup(html, "html.parser"))
    )
    return pages


@pytest.mark.parametrize(
    ("printed", "ours", "options", "verdict", "rests_on"),
    [
        ("31.4851", 31.485189, {"guarded": 31.481227}, "reproduced", 31.485189),
        ("31.4851", 31.4852, {}, "differs", 31.4852),
        ("3", 4, {}, "differs", 4),
        ("37.077", 37.083333, {"guarded": 37.077006}, "reproduced with the guard", 37.077006),
        ("1.22e9", math.inf, {"guarded": 1.2249e9}, "reproduced with the guard", 1.2249e9),
        ("1.22e9", None, {"guarded": 1.24e9}, "differs", None),
        ("4.44%", 4.40, {}, "differs", 4.40),
        ("4.44%", 4.40, {"tolerance": 0.05}, "reproduced", 4.40),
        ("68.055", 68.055, {"fitted": True}, "fitted", 68.055),
        ("57.764", 57.761639, {"fitted": True}, "differs", 57.761639),
        ("38.524", 34.79, {"recoverable": False}, "not recoverable", 34.79),
        ("38.524", 34.79, {"recoverable": False, "tolerance": 1}, "differs", 34.79),
        ("68.055", 70, {"recoverable": False, "fitted": True}, "differs", 70),
        ("57.764", 57.7616, {"predicted": True, "tolerance": 0.005}, "predicted", 57.7616),
        ("57.764", 57.7586, {"predicted": True, "tolerance": 0.005}, "differs", 57.7586),
        ("0.07", math.nan, {"computed": False}, "not computed", None),
        ("3, 3, 4", "3, 3, 4", {}, "reproduced", "3, 3, 4"),
        ("3, 3, 4", "3, 4, 3", {}, "differs", "3, 4, 3"),
    ],
)
def test_the_verdict_follows_from_the_numbers(printed, ours, options, verdict, rests_on):
    row = compare("Table", "quantity", printed, ours, **options)
    assert (row["verdict"], row["ours"]) == (verdict, rests_on)


def test_a_prediction_states_its_tolerance():
    assert compare("Text", "time", "5", 5, predicted=True, tolerance=0.01)["note"] == "The tolerance is 0.01."
    with pytest.raises(InputError, match="needs a tolerance"):
        compare("Text", "time", "5", 5, predicted=True)


def test_the_difference_is_ours_less_the_printed_value():
    assert compare("Text", "gap", "4.44", 4.4)["difference"] == -0.04


def test_a_live_notebook_shows_and_writes_nothing(shown):
    figure(plt.subplots()[1], "empty_axes")
    table(pd.Series({"mean": 1.5}), "summary")
    assert shown[0].img["alt"] == "empty axes"
    assert [cell.text for cell in shown[1].select("th, td")] == ["", "value", "mean", "1.5"]
    assert (os.listdir(), plt.get_fignums()) == ([], [])


def test_a_column_shares_its_decimals_and_shows_blanks(shown):
    frame = pd.DataFrame({"x": [1.0, 2.123456, None, 1.22e9, 1e-8], "n": pd.array([1, None, 3, 4, 2024])})
    table(frame, "numbers", digits=3)
    rows = [[cell.text for cell in row.select("td")] for row in shown[0].select("tbody tr")]
    assert rows == [["1.000", "1"], ["2.123", ""], ["", "3"], ["1.22e9", "4"], ["1e-8", "2024"]]


def test_names_stay_text(shown):
    frame = pd.DataFrame({"<i>_": ["[<b>$x$ & 5%\\"]})
    table(frame, "names", "<u>")
    assert not shown[0].select("i, b, u")
    assert shown[0].select_one(".mathjax_ignore td").text == "[<b>$x$ & 5%\\"
    assert r"{[}\textless{}b\textgreater{}\$x\$ \& 5\%\textbackslash{} \\" in as_latex(frame, "", 4)


def test_a_name_must_be_one_new_file(shown, tmp_path, monkeypatch):
    monkeypatch.setenv(display.SAVE_VARIABLE, str(tmp_path))
    frame = pd.DataFrame({"a": [1]})
    with pytest.raises(InputError, match="file's name"):
        table(frame, "../a")
    table(frame, "a")
    with pytest.raises(InputError, match="Two tables"):
        table(frame, "A")


@pytest.mark.parametrize("name", ["map.png", "my map.png", "Köln.png", "50%20&.png"])
@pytest.mark.parametrize(
    "form", ["![a]({quoted})", "![a](<{name}>)", '<img src="{quoted}">', "A <img src='{name}'>"]
)
def test_an_image_is_embedded_whatever_its_name(tmp_path, name, form):
    (tmp_path / name).write_bytes(b"file")
    for prefix, data in (("", "ZmlsZQ=="), ("attachment:", "AAAA")):
        source = form.format(name=prefix + name, quoted=prefix + quote(name))
        html = markdown(source, tmp_path, {name: {"image/png": ["AA", "AA"]}})
        assert BeautifulSoup(html, "html.parser").img["src"] == f"data:image/png;base64,{data}"


def test_a_missing_image_fails_nothing(tmp_path):
    assert 'src="attachment:gone.png"' in markdown("![a](attachment:gone.png)", tmp_path)


def test_a_heading_and_a_headline_keep_names_as_text(shown):
    heading("</h1><b>$x$", 1)
    headline({"<i>": "</dd><u>", "served (%)": 97.512})
    assert shown[0].h1.text == "</h1><b>$x$"
    assert [part.text for part in shown[1].select("dt, dd")] == ["<i>", "</dd><u>", "served (%)", "97.51"]
    with pytest.raises(InputError, match="level"):
        heading("Deep", 7)
