import json

import pytest
from io_files import write

from evlab import EvlabWarning
from evlab.io import read_vehicles


def car(model, curve=((0, 100), (100, 20)), **fields):
    fast = {"max_power": 100, "charging_curve": [{"percentage": at, "power": kw} for at, kw in curve]}
    figures = {"usable_battery_size": 50, "energy_consumption": {"average_consumption": 17}}
    return {"brand": "Ash", "model": model, "vehicle_type": "car", "dc_charger": fast} | figures | fields


def test_the_maintained_catalogue_states_no_type_and_has_faults(tmp_path):
    entries = [car("One"), car("(One)", type="bev"), car("Two", [(175, 1)]), car("Hybrid", type="phev")]
    entries += [car("Bike", vehicle_type="motorbike"), car("Three", usable_battery_size=None)]
    path = write(tmp_path / "a.json", json.dumps({"data": entries}))
    with pytest.warns(EvlabWarning, match="faulty curve.*Ash Two"), pytest.warns(match="left out: Ash Three"):
        cars = read_vehicles(path)
    assert [each.name for each in cars] == ["Ash One", "Ash (One)", "Ash Two"]
    assert cars[0].curve and not cars[2].curve and sum(each.share for each in cars) == pytest.approx(1)
