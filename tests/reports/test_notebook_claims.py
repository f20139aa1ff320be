"""At the ends of their parameters, notebooks finish, and say only what they computed."""

import re
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import fsolve
from scipy.special import softmax

import evlab
from evlab.core.programs import apopt
from evlab.reports import catalog, display, verdicts
from evlab.reports.parameters import checked

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")]
SHORT = {"windows": [30], "duration": 200, "replications": 2}
DAY = {"days": 1, "replications": 2, "refreshes": [0], "grid_shares": [1]}


@pytest.fixture
def run(monkeypatch):
    """Run a notebook's cells in this process, without drawing. Returns its text, and keeps its `names`."""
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
        run.names = names
        text = "\n".join(said)
        assert not re.search(r"\b(nan|inf)\b(?!.*infeasible)", text)
        return text

    yield run
    plt.close("all")


@pytest.mark.parametrize(
    ("number", "parameters", "sentence"),
    [
        (1, {"v_f": 1e-3, "p": 0.05, "q": 50}, "would take 1-4-7"),
        (1, {"v_f": 1e3, "p": 50, "q": 0.01}, "p = 50 and q = 0.01"),
        (2, {"q": 8, "most": 6}, "Seven nodes: every N from 22 on is within 1% .* in 1 of 4 steps"),
        (2, {"most": 2, "tolerance": 1e-12, "eg": 0, "guard": 10}, "nothing is proved.* 0 of 0 steps"),
        (2, {"most": 3, "tolerance": 1e3, "p": 0.5, "guard": 1}, "every N from 1 on .* from N = 1 on\\."),
        (3, {"eg": 0, "p": 0.5, "q": 8, "R": 1e3}, "the routes in use take from"),
        (3, {"eg": 1e3, "guard": 10, "v_f": 100}, "every route in use takes .* none found exceeds 1.0000"),
        (4, {"time_limit": 1e-3}, "Counted: stopped at 0.001 s.*No GEKKO solve finished"),
        (5, {"highest": 0.2, "points": 3}, "the same routes are in use at every point"),
        (5, {"lowest": 0, "points": 2}, "from 0 to 100, 1-2-4-7 leaves at 0.252, 1-4-6-7 leaves at 9.57"),
        (5, {"lowest": 1e3, "highest": 1e6, "points": 4, "q": 0.5}, "to 1e\\+06"),
        (6, SHORT | {"windows": [5, 2]}, "Every window tried gives a mean above"),
        (6, SHORT | {"windows": [2, 500]}, "W = 2, .* the cap.*the means for windows of 2 and 500"),
        (6, SHORT | {"eg": 0, "replications": 1, "seed": 0, "duration": 10}, "give no intervals"),
        (7, {"networks": 1, "seed": 2**40}, "own objectives are within .* of 11 trips.* misses on 0 "),
        (8, {"destination": "M1"}, "without charging.* stops from .* to 0.* costs as much as the fastest"),
        (8, {"origin": "H3", "destination": "V6", "vehicle": "Compact"}, "The Compact"),
        (9, {"cap": 40, "subflows": 3}, "A cap of 40 needs a toll of 0.00 minutes"),
        (9, {"cap": 0, "subflows": 2}, r"no cap, 0.00 vehicles.* put 0 vehicles.* gives (\S+) min.* is \1"),
        (10, DAY | {"contrast": 1, "demand": 0.02}, "wait is 0.0 .*100%, planned drivers take as long"),
        (10, DAY | {"contrast": 1e6, "refreshes": [1e6], "days": 3}, r"every 1e\+06 min take"),
        (10, DAY | {"demand": 0.2, "grid_shares": [0.03]}, "at a limit of 3%. The queues at .* grow without"),
        (11, {"subflows": 2, "tolerance": 1e-6}, "2 subflows lose 17.91%.*2 subflows stayed .* under 0 of"),
    ],
)
def test_what_a_notebook_says_follows_from_its_parameters(run, number, parameters, sentence):
    assert re.search(sentence, run(number, **parameters), re.DOTALL)


def test_01_owns_the_empty_battery_and_shows_that_it_moves_nobody(run):
    text = run(1)
    assert "takes 10.0000 minutes off the least mean time, where g·E₁ is 10.0000" in text
    assert "moves by more than 0.0000%" in text


def test_02_checks_lemmas_3_and_4_and_opens_the_explorer_on_table_2(run):
    text = run(2, most=2)
    assert "Lemma 3: its two sides differ by at most 0.000000 kWh" in text
    assert "the 2 subflows that charge arrive with at most 0.000000 kWh" in text
    # Each subflow has a route of its own, and so a third of each arc's capacity.
    used = np.array([12.2, 14.5, 15.3]) * 0.3 * (1 + 0.5 / 3)
    assert sorted(run.names["kwh"]["used"]) == pytest.approx(used)
    assert run.names["explorer"].flow.mean_time == pytest.approx(31.5319, abs=5e-5)


def test_03_finds_the_peak_of_the_price_of_anarchy_and_checks_the_mixing(run):
    text = run(3)
    seven = evlab.examples.seven_node()
    demands = np.linspace(0.38, 0.39, 101)
    fine = [evlab.price_of_anarchy(seven.scaled(demand=demand), gap=1e-12) for demand in demands]
    assert 0 < np.argmax(fine) < 100 and max(fine) > 1.063
    price, demand = re.search(r"the highest found is (\S+), at (\S+) × R", text).groups()
    assert price == f"{max(fine):.4f}" and float(demand) == pytest.approx(demands[np.argmax(fine)], abs=2e-4)

    assert "(25) differ by at most 0.000000 kWh, and those of (26) by 0.000000" in text
    charged = f"{evlab.assign(seven).stations['energy'].sum() / 60 - 3:.4f}"
    assert f"charges {charged} kWh a vehicle, and used plus final less initial is {charged}" in text
    hidden = run.names["hidden"]
    assert hidden[hidden.index < 3.66].abs().max() < 1e-5 and hidden.min() > -1e-5 and hidden.max() > 2
    assert run.names["explorer"].flow.mean_time == pytest.approx(31.4504, abs=5e-5)


def test_07_charges_theorem_1_only_with_misses_within_its_hypothesis(run):
    text = run(7)
    assert "misses on 897 of 2,200 trips, but 577 of those are outside" in text
    assert "the theorem fails on 320." in text and "264 are of the first kind, and 56 of the second" in text


def test_09_has_five_studies_that_hold_by_other_means(run):
    text = run(9)
    names = run.names
    assert not re.search(r"[.\s]_[a-z]|evlab\.core", "\n".join(catalog.read(catalog.find(9)).sources("code")))
    assert "With that toll and no cap, 15.00 vehicles an hour cross" in text

    frontier = names["frontier"]
    assert frontier["kg"].is_monotonic_decreasing and frontier["minutes"].is_monotonic_increasing
    assert names["target"]["kg"] == pytest.approx(0.99 * frontier["kg"][0])

    # Round a ring of equal lines the flows add up to 0, and each bus takes its load off the flow.
    west, middle, east = names["sold"].groupby(names["bus_of"]).sum()["Line limits"][list(names["buses"])]
    from_plant = (3 * west + 2 * middle + east) / 4
    assert from_plant - west == pytest.approx(550) and "The limit binds on west → middle." in text
    assert names["nodal"]["west"] < names["nodal"]["east"] < names["nodal"]["middle"]

    arcs = names["seven"].network.arcs
    ends = list(zip(arcs["source"], arcs["target"], strict=True))
    takes = np.array([[arc in pairwise(path) for arc in ends] for path in names["paths"]])

    def minutes(shares):
        return takes @ (arcs["time"] * (1 + 1 / (1 - (shares @ takes) ** 2) ** 2))

    shares = np.full(6, 1 / 6)
    for theta, found in names["choices"]["minutes"].items():
        shares = fsolve(lambda shares, theta=theta: shares - softmax(-theta * minutes(shares)), shares)
        assert found == pytest.approx(shares @ minutes(shares), abs=0.01)

    gains = names["gains"]
    assert gains["saved"].is_monotonic_decreasing and gains["growth"].is_monotonic_increasing
    assert gains["saved"][0] == pytest.approx(
        names["today"].mean_time - evlab.assign(names["wider"], "user").mean_time, abs=0.1
    )


def test_11_answers_each_question_as_the_exact_solvers_do(run):
    text = run(11)
    names = run.names
    worst = names["summary"]
    assert len(worst) == 8 and (worst >= 0).all(axis=None)
    assert worst["subflows"]["No change"] == pytest.approx(100 * (31.531897 / 31.450438 - 1), abs=1e-4)
    assert (worst["decomposition"][["No change", "Many origins", "Conventional cars"]] < 1e-5).all()

    # The paper's routes need chargers at 4 and 5, and at 2 or 3.
    drivable = {nodes for nodes, loss in names["served"].items() if loss["decomposition"] < np.inf}
    assert drivable == {nodes for nodes in names["sets"] if {4, 5} <= set(nodes) and {2, 3} & set(nodes)}
    assert "On 19 of those, the decomposition sends vehicles where they run out" in text

    # Where the report finds that ten subflows lose too much, no other ten do better.
    nodes = max(names["served"], key=lambda nodes: names["served"][nodes]["subflows"])
    sparse = names["small"].replace(chargers=[c for c in names["paper"].chargers if c.node in (1, *nodes)])
    exact = evlab.assign(sparse, subflows=10, solver="gekko")
    loss = 100 * (exact.mean_time / evlab.assign(sparse).mean_time - 1)
    assert exact.status == "optimal" and worst["subflows"]["Chargers at some nodes"] == pytest.approx(
        loss, abs=1e-4
    )

    # Held to the optimum's own routes, the second step finds the optimum's charging.
    queues = evlab.assign(names["with_plugs"](1))
    held = names["drive_with_queues"](queues.scenario, names["routes_of"](queues))
    assert held == pytest.approx(queues.mean_time, rel=1e-6)


@pytest.mark.parametrize(
    ("number", "parameters", "message"),
    [
        (1, {"p": 0}, "p must be above 0"),
        (2, {"most": 1}, "most must be 2 or more"),
        (2, {"tolerance": 0}, "tolerance above 0"),
        (3, {"R": 0}, "R must be above 0"),
        (4, {"time_limit": 0}, "time_limit must be above 0"),
        (5, {"lowest": 200}, "lowest < highest"),
        (5, {"lowest": -1}, "0 ≤ lowest"),
        (5, {"points": 1}, "2 or more points"),
        (6, {"windows": []}, "windows is empty"),
        (6, {"windows": [0]}, "window must be above 0"),
        (6, SHORT | {"replications": 0}, "replications must be"),
        (6, SHORT | {"duration": 1e-6}, "duration"),
        (7, {"networks": 0}, "networks must be 1 or more"),
        (8, {"destination": "West"}, "other than the origin"),
        (8, {"vehicle": "conventional"}, "an electric vehicle"),
        (9, {"subflows": 1}, "subflows must be 2 or more"),
        (9, {"cap": -1}, "cap 0 or more"),
        (10, {"contrast": 0.5}, "contrast ≥ 1"),
        (10, {"grid_shares": [0]}, "each above 0"),
        (10, DAY | {"refreshes": [-1]}, "refresh must be"),
        (10, {"demand": 3}, "overloads the stations"),
        (10, DAY | {"demand": 1e-4}, "set off"),
        (11, {"subflows": 1}, "subflows must be 2 or more"),
        (11, {"tolerance": 0}, "tolerance above 0"),
    ],
)
def test_parameters_without_meaning_are_refused(run, number, parameters, message):
    with pytest.raises(evlab.InputError, match=message):
        run(number, **parameters)


@pytest.mark.parametrize(
    ("number", "parameters"), [(2, {"most": 2}), (3, {}), (4, {}), (7, {"networks": 2}), (9, {})]
)
def test_where_apopt_cannot_run_its_values_are_marked(run, monkeypatch, number, parameters):
    def absent(model, seconds):
        raise OSError(8, "Exec format error")

    monkeypatch.setattr(apopt, "_solve", absent)
    text = run(number, **parameters)
    assert "not computed" in text and "APOPT cannot run" in text and "Exec format error" in text
