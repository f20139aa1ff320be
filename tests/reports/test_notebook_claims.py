"""At the ends of their parameters, notebooks finish, and say only what they computed."""

import re

import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure

import evlab
from evlab.reports import catalog, display, verdicts
from evlab.reports.parameters import checked

pytestmark = pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
SHORT = {"windows": [30], "duration": 200, "replications": 2}


@pytest.fixture
def run(monkeypatch):
    """Run a notebook's cells in this process, without drawing. Returns its text."""
    said = []
    for module in (display, verdicts):
        monkeypatch.setattr(module, "show", lambda _, text, **__: said.append(text))
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)

    def run(number, **parameters):
        notebook, names = catalog.read(catalog.find(number)), {"__name__": "__main__"}
        said.clear()
        with plt.rc_context():
            for cell in notebook.content["cells"]:
                if cell["cell_type"] == "code":
                    exec(cell["source"], names)
                if "parameters" in catalog.tags_of(cell):
                    names |= checked(notebook, parameters)
        text = "\n".join(said)
        assert not re.search(r"\b(nan|inf)\b", text)
        return text

    yield run
    plt.close("all")


@pytest.mark.parametrize(
    ("number", "parameters", "sentence"),
    [
        (1, {"v_f": 1e-3, "p": 0.05, "q": 50}, "would take 1-4-7"),
        (1, {"v_f": 1e3, "p": 50, "q": 0.01}, "p = 50 and q = 0.01"),
        (3, {"eg": 0, "p": 0.5, "q": 8, "R": 1e3}, "the routes in use take from"),
        (3, {"eg": 1e3, "guard": 10, "v_f": 100}, "every route in use takes .* never exceeds 1.0000"),
        (5, {"highest": 0.2, "points": 3}, "the same routes are in use at every point"),
        (5, {"lowest": 0, "points": 2}, "from 0 to 100, 1-2-4-7 leaves at 0.252, 1-4-6-7 leaves at 9.57"),
        (5, {"lowest": 1e3, "highest": 1e6, "points": 4, "q": 0.5}, "to 1e\\+06"),
        (6, SHORT | {"windows": [5, 2]}, "Every window tried gives a mean above"),
        (6, SHORT | {"windows": [2, 500]}, "between the means for windows of 2 and 500"),
        (6, SHORT | {"eg": 0, "replications": 1, "seed": 0, "duration": 10}, "give no intervals"),
        (8, {"destination": "M1"}, "without charging.* stops from .* to 0.* costs as much as the fastest"),
        (8, {"origin": "H3", "destination": "V6", "vehicle": "Compact"}, "The Compact"),
    ],
)
def test_what_a_notebook_says_follows_from_its_parameters(run, number, parameters, sentence):
    assert re.search(sentence, run(number, **parameters), re.DOTALL)


@pytest.mark.parametrize(
    ("number", "parameters", "message"),
    [
        (1, {"p": 0}, "p must be above 0"),
        (3, {"R": 0}, "R must be above 0"),
        (5, {"lowest": 200}, "lowest < highest"),
        (5, {"lowest": -1}, "0 ≤ lowest"),
        (5, {"points": 1}, "2 or more points"),
        (6, {"windows": []}, "windows is empty"),
        (6, {"windows": [0]}, "window must be above 0"),
        (6, SHORT | {"replications": 0}, "replications must be"),
        (6, SHORT | {"duration": 1e-6}, "duration"),
        (8, {"destination": "West"}, "other than the origin"),
        (8, {"vehicle": "conventional"}, "an electric vehicle"),
    ],
)
def test_parameters_without_meaning_are_refused(run, number, parameters, message):
    with pytest.raises(evlab.InputError, match=message):
        run(number, **parameters)
