import json
import re
import warnings

import pandas as pd
import pytest
from io_files import write, write_book

from evlab import Charger, EvlabWarning, InputError, Network, datasets
from evlab.io import read_chargers, read_vehicles

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
ROAD = Network([(1, 2, 1), (2, 1, 1)], {"node": [1, 2], "x": 8, "y": [50, 50.1]}, geographic=True)
AFDC = """Fuel Type Code,Station Name,Status Code,Groups With Access Code,EV Level2 EVSE Num,\
EV DC Fast Count,Latitude,Longitude
ELEC,Mall,E,Public - Call ahead,2,4,50.0,8.0
ELEC,Mall 2,E,Public,,1,50.0001,8.0
LPG,Farm,E,Public,,,50.0,8.0
ELEC,Depot,E,Private - Government only,3,,50.0,8.0
ELEC,Soon,P,PLANNED - not yet accessible (Public),,6,50.0,8.0
ELEC,Lost,E,Public,1,,north,8.0
ELEC,Split,E,Public,1,,50,8,1
ELEC,Far,E,Public,,2,51.0,8.0
"""
GERMAN = [
    ["Ladesäulenregister Bundesnetzagentur"],
    ["Allgemeine Informationen", "", "", "", "", "", "1. Ladepunkt", "2. Ladepunkt"],
    ["Betreiber", "Status", "Anzahl Ladepunkte", "Nennleistung Ladeeinrichtung [kW]", "Breitengrad"]
    + ["Längengrad", "Nennleistung Stecker1", "Nennleistung Stecker2"],
    ["Süd", "In Betrieb", "2", "161", "50,100", "8,001", "150; 50", "3,7; 11"],
    ["Süd", "In Betrieb", "1", "150", "50,1", "8,0", "150", ""],
    ["Nord", "In\xa0Betrieb", "1", "150", "50,1", "8,0", "150", ""],
    ["Süd", "In Wartung", "1", "22", "50,1", "8,0", "22", ""],
]


def read(*arguments, **options):
    """Each station's node, power and plugs, and all that was warned of."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        chargers = read_chargers(*arguments, **options)
    return [(c.node, c.power, c.plugs) for c in chargers], " ".join(str(each.message) for each in seen)


def test_the_afdc_accounts_for_every_plug(tmp_path):
    path = write(tmp_path / "a.csv", AFDC)
    stations, told = read(path, ROAD, within=5, assumed_power=150)
    assert stations == [(1, 7, 2), (1, 150, 5)]
    for part in (
        "7 of 20 plugs are kept",
        "not electric, 0 plugs in 1 row",
        "not public, 3 plugs",
        "not open, 6 plugs",
        "more than 5 km from the network, 2 plugs",
        "row 7, where latitude is 'north', row 8, where '1' is beyond",
        "150 kW for 7 DC fast plugs",
    ):
        assert part in told
    stations, told = read(path, ROAD, least_power=50, merge=False)
    assert stations == [(1, 50, 4), (1, 50, 1), (2, 50, 2)] and "row 9 is 100.1 km" in told


def test_a_register_in_memory_with_columns_of_ones_own(tmp_path):
    frame = pd.read_csv(write(tmp_path / "a.csv", AFDC), nrows=2).assign(Rated=[9e4, None], price=0.4)
    frame = frame.rename(columns={"Rated": "Rated (W)"})
    with pytest.warns(EvlabWarning, match="50 kW for 1 DC fast plug"):
        chargers = read_chargers(frame, ROAD, columns={"power": "Rated (W)"})
    assert [(c.power, c.plugs, c.price) for c in chargers] == [(90, 6, 0.4), (50, 1, 0.4)]


def test_the_afdcs_stated_powers_and_its_rows_for_each_unit(tmp_path):
    text = """ID,EV Level2 EVSE Num,EV DC Fast Count,Latitude,Longitude,EV J1772 Power Output (kW),\
EV CCS Power Output (kW),EV J3400 Power Output (kW)
1,1,2,50,8,,350,\n1,1,2,50,8,,350,\n1,1,2,50,8,6.5,,\n2,,8,50.1,8,,,250\n"""
    assert read(write(tmp_path / "a.csv", text), ROAD) == ([(1, 350, 2), (1, 6.5, 1), (2, 250, 8)], "")


@pytest.mark.parametrize("form", ["utf-8-sig", "cp1252", "xlsx"])
def test_the_bundesnetzagentur(tmp_path, form):
    text = "\r\n".join(";".join(f'"{cell}"' if ";" in cell else cell for cell in row) for row in GERMAN)
    path = (
        write_book(tmp_path / "a.xlsx", Liste=GERMAN)
        if form == "xlsx"
        else write(tmp_path / "a.csv", text, form)
    )
    with pytest.warns(EvlabWarning, match="4 of 5 plugs are kept.*not open"):
        chargers = read_chargers(path, ROAD)
    assert [(c.operator, c.power, c.plugs) for c in chargers] == [
        ("Süd", 150, 2),
        ("Süd", 11, 1),
        ("Nord", 150, 1),
    ]


@pytest.mark.parametrize("form", ["compact", "verbose", "camel case", "lines"])
def test_open_charge_map(tmp_path, form):
    def code(name, number):
        return {name: {"ID": number}} if form == "verbose" else {f"{name}ID": number}

    at = {"AddressInfo": {"Latitude": 50.0, "Longitude": 8.0, "Title": None}}
    fast = {"PowerKW": 50, "Quantity": 2}
    sites = [
        at | code("UsageType", 4) | {"Connections": [fast, {"PowerKW": 22} | code("StatusType", 100)]},
        at | {"NumberOfPoints": 3, "Connections": [{"PowerKW": None, "Quantity": None} | code("Level", 3)]},
        at | code("UsageType", 2) | {"Connections": [fast]},
        at | code("StatusType", 150.0) | {"Connections": [fast]},
        {"AddressInfo": None, "Connections": [fast]},
    ]
    text = "\n".join(map(json.dumps, sites)) if form == "lines" else json.dumps(sites)
    text = re.sub(r'"[A-Z]', lambda start: start[0].lower(), text) if form == "camel case" else text
    stations, told = read(write(tmp_path / "a.json", text), ROAD)
    assert stations == [(1, 50, 5)]
    assert "5 of 12 plugs" in told and "entry 5, where longitude is empty" in told


def test_other_json_is_named(tmp_path):
    with pytest.raises(InputError, match="needs a column.*but has sites"):
        read_chargers(write(tmp_path / "a.json", '{"sites": 3}'), ROAD)


def test_like_rows_of_a_table_are_pooled_only_when_asked():
    pillars = pd.DataFrame({"node": [2, 2, 2], "power": [50, 50, 150], "plugs": 1, "grid": 40})
    with pytest.warns(EvlabWarning, match="one of 2 like rows at the node 2.*merge=True"):
        assert len(read_chargers(pillars)) == 3
    assert len(read_chargers(pillars, merge=False)) == 3
    assert read_chargers(pillars, merge=True) == [
        Charger(2, 50, plugs=2, grid=80),
        Charger(2, 150, plugs=1, grid=40),
    ]


@pytest.mark.slow
def test_the_real_registers_add_up(shared):
    roads = datasets.load("trucks-DE", mirror=shared / "data").network
    stations, told = read(shared / "data/registers/bnetza_2019.xlsx", roads, within=10)
    left = int(re.search(r"of 19,029 plugs are kept, and ([\d,]+) left", told)[1].replace(",", ""))
    assert sum(plugs for *_, plugs in stations) == 19_029 - left > 0
    path = shared / "data/registers/afdc_washington_2024.csv"
    public = pd.read_csv(path).query("`Access Code` == 'public'").filter(regex="EVSE Num|Fast Count")
    stations, told = read(path, ROAD)
    assert sum(plugs for *_, plugs in stations) == public.sum().sum() and "5,503 of 5,951" in told


def test_vehicles_from_the_catalogue(shared):
    path = shared / "data/vehicles/ev-data.json"
    (car,) = datasets.vehicles({"tesla model 3 lr": 0.1}, mirror=shared / "data")
    assert (car.name, car.battery, car.power, car.share) == ("Tesla Model 3 LR", 74, 195, 0.1)
    assert car.consumption == pytest.approx(0.161) and car.curve[-1][1] < 30 < car.curve[0][1]
    assert [v.share for v in read_vehicles(path, names=["Model 3 SR+", "Leaf 40 kWh"])] == [0.5, 0.5]
    with pytest.warns(EvlabWarning) as seen:
        assert max(vehicle.consumption for vehicle in read_vehicles(path)) < 0.4
    assert any("read as Wh/km" in str(each.message) for each in seen)
    with pytest.raises(InputError, match="several like 'Model 3'.*SR+"):
        read_vehicles(path, names="Model 3")
    with pytest.raises(InputError, match="Did you mean 'Tesla Model 3 LR'"):
        read_vehicles(path, names="Telsa Model 3 LR")


@pytest.mark.parametrize("name", [b'"Mall 2', b"Mall \xe4\xe4\xe4\xe4"], ids=["quote", "bytes"])
def test_a_damaged_name_costs_a_register_nothing(tmp_path, name):
    damaged = AFDC.encode().replace(b"Mall 2", name).replace(b"Far", b'"Far, West"')
    stations, told = read(write(tmp_path / "a.csv", damaged), ROAD, within=5)
    assert stations == [(1, 7, 2), (1, 50, 5)] and "7 of 20 plugs are kept" in told
