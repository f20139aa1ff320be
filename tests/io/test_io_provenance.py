"""A saved result says how it was made."""

import gc
import inspect
import json
import pickle
import weakref

import pandas as pd
import pytest

import evlab
from evlab.core.results import provenance
from evlab.io.provenance import described

pytestmark = pytest.mark.filterwarnings("ignore:The nodes. x and y")


@provenance.recorded
def solve(scenario, optimum="user", *, start=None, seed=7, extra=None):
    """A verb that calls another."""
    return evlab.assign(scenario, optimum, start=start)


@pytest.fixture(scope="module")
def corridor():
    return evlab.examples.corridor()


def test_a_result_names_its_verb_arguments_gap_and_seed(corridor):
    flow = solve(corridor, "system", extra=[evlab.Charger("B", 50, plugs=2), float("inf")])
    assert flow.provenance == {
        "evlab": evlab.__version__,
        "scenario": described(corridor),
        "verb": "solve",
        "arguments": {
            "optimum": "system",
            "start": None,
            "seed": 7,
            "extra": [{"Charger": {"node": "B", "power": 50, "plugs": 2}}, "inf"],
        },
        "gap": flow.gap,
        "seed": 7,
    }
    assert solve.__doc__ == "A verb that calls another." and "seed" in inspect.signature(solve).parameters


def test_each_format_that_can_hold_it_does(corridor, tmp_path):
    flow = solve(corridor)
    assert json.loads(flow.save(tmp_path / "a.json").read_text())["provenance"] == flow.provenance
    assert json.loads(flow.save(tmp_path / "a.geojson").read_text())["provenance"] == flow.provenance
    sheet = pd.read_excel(flow.save(tmp_path / "a.xlsx"), "provenance")
    for table in (sheet, pd.read_csv(flow.save(tmp_path / "a") / "provenance.csv")):
        assert table["scenario"][0] == described(corridor) and table["seed"][0] == 7
        assert json.loads(table["arguments"][0]) == flow.provenance["arguments"]


def test_arguments_are_kept_as_they_were(corridor):
    table = pd.DataFrame({"path": [["A", "B"]], "flow": [2.0]})
    given = {
        "routes": table,
        "budgets": [1, 2],
        "view": {1: 2}.values(),
        "once": (n for n in [1]),
        "rule": lambda: 0,
    }
    flow, before = solve(corridor, extra=given), described(table)
    table.loc[0, "flow"] = 3
    given["budgets"].clear()
    kept = pickle.loads(pickle.dumps(flow)).provenance["arguments"]["extra"]
    assert kept == {"routes": before, "budgets": [1, 2], "view": [2], "once": "generator", "rule": "function"}
    assert before != described(table)


def test_no_earlier_result_is_kept_alive(corridor):
    first = solve(corridor.scaled(demand=0.9))
    earlier = [weakref.ref(first), weakref.ref(first.scenario)]
    second = solve(corridor, start=first)
    third = solve(corridor, extra=second)
    earlier.append(weakref.ref(second))
    del first, second
    gc.collect()
    assert [each() for each in earlier] == [None] * 3
    assert third.provenance["arguments"]["extra"]["arguments"]["start"] == "an earlier result"


def test_listeners_hear_only_of_the_outermost_call(corridor, monkeypatch):
    heard = []
    monkeypatch.setattr(provenance, "listeners", [heard.append])
    with pytest.raises(evlab.InputError):
        solve(corridor, "neither")
    flow = provenance.recorded(lambda: solve(corridor))()
    assert heard == [flow]


def test_equal_scenarios_share_a_digest(corridor, tmp_path):
    assert described(evlab.load(corridor.save(tmp_path / "a.toml"))) == described(corridor)
    arcs = pd.DataFrame({"source": ["A"], "target": [7], "time": 9})
    same = arcs[["time", "target", "source"]].astype({"time": float, "source": object})
    assert described(evlab.Scenario(evlab.Network(arcs))) == described(evlab.Scenario(evlab.Network(same)))


def test_each_change_gives_another_digest(corridor):
    roads = corridor.network
    changed = [
        corridor,
        corridor.scaled(demand=1 + 1e-12),
        corridor.scaled(power=2),
        corridor.scaled(consumption=1.1),
        corridor.replace(patience=0),
        corridor.replace(network=roads.replace(law=evlab.Law([1, 2]))),
        corridor.replace(queue=evlab.FirstCome()),
        corridor.replace(candidates=corridor.chargers * 9),
        corridor.replace(candidates=corridor.chargers[::-1] * 9),
        corridor.replace(rules=[evlab.Quota("sites", least=1)]),
        corridor.replace(network=roads.replace(arcs=roads.arcs.assign(toll=1))),
        corridor.replace(network=roads.replace(law=evlab.Law(lambda ratio: 1 + ratio))),
        corridor.replace(network=roads.replace(law=evlab.Law(lambda ratio: 1 + 2 * ratio))),
    ]
    assert len(set(map(described, changed))) == len(changed)


def test_a_digest_is_the_same_in_every_release():
    roads = evlab.Network([{"source": "A", "target": "B", "time": 50, "length": 90}])
    scenario = evlab.Scenario(
        roads, [("A", "B", 9)], [evlab.Vehicle(60, consumption=0.2)], [evlab.Charger("A", 50)]
    )
    assert described(scenario) == "sha256:aa7512c9db8e42b4"
