"""A planner's rules as values, and the stretches of a corridor."""

import pickle

import pandas as pd
import pytest

import evlab
from evlab import Charger, InputError, Quota, Spacing


def line(*chargers, back=True, **more):
    """A – B – C – D at 40, 50 and 60 km, with S 2 km off B and T 5 km off C."""
    roads = [("A", "B", 40), ("B", "C", 50), ("C", "D", 60), ("B", "S", 2), ("C", "T", 5)]
    roads += [(b, a, km) for a, b, km in roads if back]
    arcs = pd.DataFrame(roads, columns=["source", "target", "length"]).assign(time=30)
    nodes = pd.DataFrame({"node": list("ABCDST"), "region": list("WWEEWE")})
    car = evlab.Vehicle(30, consumption=0.2)
    return evlab.Scenario(evlab.Network(arcs, nodes), [("A", "D", 1)], [car], chargers, **more)


@pytest.mark.parametrize(
    ("chargers", "asked", "km"),
    [
        ([], {}, [150]),
        ([Charger("A", 50), Charger("C", 50)], {}, [90, 60]),
        ([Charger("S", 50), Charger("T", 50)], {}, [40, 110]),
        ([Charger("S", 50), Charger("T", 50)], {"within": 5}, [40, 50, 60]),
        ([Charger("S", 50), Charger("C", 50)], {"within": 0}, [90, 60]),
        ([Charger("B", 150, plugs=2), Charger("B", 50, plugs=2)], {"power": 400}, [40, 110]),
        ([Charger("B", 150, plugs=2), Charger("S", 50, plugs=2)], {"power": 400}, [150]),
        ([Charger("B", 150, plugs=4, grid=399)], {"power": 400}, [150]),
        ([Charger("B", 150, plugs=2), Charger("B", 50, plugs=2)], {"plugs": 3, "plug_power": 150}, [150]),
    ],
)
def test_a_pool_counts_if_it_is_near_and_strong_enough(chargers, asked, km):
    gaps = Spacing(["A", "D"], km=60, **asked).gaps(line(*chargers))
    assert gaps["km"].tolist() == km + km[::-1]
    assert gaps["met"].tolist() == [each <= 60 for each in km + km[::-1]]


def test_a_corridor_passes_its_nodes_in_order_and_returns_if_it_can():
    assert Spacing(["A", "D"], 60).gaps(line(back=False))["path"].tolist() == [tuple("ABCD")]
    there_and_back = Spacing(["A", "C", "A"], 60).gaps(line(Charger("B", 50)))
    assert there_and_back["km"].tolist() == [40, 100, 40] * 2
    with pytest.raises(InputError, match="no road"):
        Spacing(["D", "A"], 60).gaps(line(back=False))


def test_a_scenario_keeps_its_rules():
    scenario = line(rules=[Spacing(["A", "D"], 60), Quota("plugs", region="W", least=2)])
    assert pickle.loads(pickle.dumps(scenario)) == scenario != scenario.replace(rules=[])
    assert scenario.scaled(demand=2).rules == scenario.rules


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Spacing("AD", 60), "list of 2 or more"),
        (lambda: Spacing(["A", "D"], 0), "km must be above 0"),
        (lambda: Quota("plug", least=1), "Did you mean 'plugs'"),
        (lambda: Quota("sites"), "least, most or both"),
        (lambda: Quota("sites", least=2, most=1), "above most"),
        (lambda: Quota("sites", "W", ["A"], least=1), "not both"),
        (lambda: line(rules=[Quota("sites", "North", least=1)]), "no node is in the region"),
        (lambda: line(rules=[Spacing(["A", "Z"], 60)]), "no node 'Z'"),
        (lambda: line(rules=["AFIR"]), "evlab.Spacing or evlab.Quota"),
        (lambda: Charger("A", 50, plugs=3, most_plugs=2), "more than most_plugs"),
        (lambda: Charger("A", 50, required="no"), "True or False"),
    ],
)
def test_a_bad_rule_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
