"""A small scenario, and a quick way to run a report: its cells run in this process and draw nothing."""

import re
from contextlib import chdir, suppress
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import evlab
from evlab import Charger, Network, Scenario, Vehicle
from evlab.reports import EndOfReport, catalog, display
from evlab.reports.parameters import checked

NAME = "</script> & $co$"
CAR = Vehicle(30, consumption=0.2, share=0.5, name="<i>")  # 150 km
RUSH = [0.2] * 17 + [2.0] + [0.2] * 6


def line(plugs=3, flow=10, **changes):
    """A to C needs one charge of 10 minutes at B. D is 100 km further, and Isle has no road to it."""
    pairs = [("A", "B"), ("B", "C"), ("C", "D"), ("Isle", "A")]
    arcs = pd.DataFrame(pairs, columns=["source", "target"]).assign(time=60, length=100)
    chargers = [Charger("B", 60, plugs=plugs, price=0.5, name=NAME)]
    whole = Scenario(Network(arcs), [("A", "C", flow)], [CAR], chargers, name=NAME)
    return whole.replace(**changes)


def report_of(name, folder, given, *, top):
    """The report's `text`, its `top` before that phrase, its `page` and the notebook's names."""
    notebook, parts, names = catalog.read(catalog.find(name)), [], {}
    given = given | {n: s.save(folder / f"{n}.toml") for n, s in given.items() if isinstance(s, Scenario)}
    defaults, *cells = notebook.sources("code")
    exec(defaults, names)
    names |= checked(notebook, given)
    with pytest.MonkeyPatch.context() as patch, suppress(EndOfReport), plt.rc_context(), chdir(folder):
        patch.setattr(display, "show", lambda html, *_, **__: parts.append(html))
        patch.setattr(evlab.reports, "figure", lambda fig, *_: plt.close(fig))
        patch.setattr(evlab.reports, "map_figure", lambda result, *_: evlab.viz.layers.layers_of(result))
        for cell in cells:
            exec(cell, names)
    page = BeautifulSoup("\n".join(parts), "html.parser")
    text = page.get_text(" ")
    assert not page.select("script, i")
    assert not (notebook.is_bundled and re.search(r"\b(nan|inf|None|True|False)\b|\de\+0", text))
    return SimpleNamespace(**names | {"text": text, "top": text.partition(top)[0], "page": page})
