"""What registers say of their plugs in other ways than a count and a power. The rows are invented."""

import json
import warnings

import pandas as pd
import pytest
from io_files import write

from evlab import Charger, EvlabWarning, InputError, Network
from evlab.io import read_chargers

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
ROAD = Network([(1, 2, 30), (2, 1, 30)], {"node": [1, 2], "x": [8, 8.5], "y": 50}, geographic=True)


@pytest.fixture
def read(tmp_path):
    """Each station's power and plugs from some text or JSON, and all that was warned of."""

    def read(content, **options):
        name, text = ("a.csv", content) if isinstance(content, str) else ("a.json", json.dumps(content))
        with warnings.catch_warnings(record=True, action="always") as seen:
            chargers = read_chargers(write(tmp_path / name, text), ROAD, **options)
        return [(c.power, c.plugs) for c in chargers], " ".join(str(each.message) for each in seen)

    return read


def test_the_afdcs_units(read):
    def unit(level, ports, **powers):
        connectors = {name: {"power_kw": kw, "port_count": 1} for name, kw in powers.items()}
        return {"charging_level": level, "port_count": ports, "connectors": connectors}

    units = [unit("dc_fast", 1, J1772COMBO=350, CHADEMO=50), unit("dc_fast", 2, TESLA=250, J1772=None)]
    units += [unit("2", 2, J1772=6.5), unit("dc_fast", 1, J1772COMBO=None)]
    plain = {"id": 1, "latitude": 50, "longitude": 8, "ev_dc_fast_num": 4, "ev_level2_evse_num": 2}
    stations = [plain | {"ev_charging_units": units}, plain | {"id": 2, "longitude": 8.5}]
    found, told = read({"fuel_stations": stations})
    assert found == [(350, 1), (250, 2), (6.5, 2), (50, 1), (7, 2), (50, 4)]
    assert "50 kW for 5 DC fast plugs" in told


def location(current="AC_3_PHASE", volts=230, **fields):
    connector = {"power_type": current, "max_voltage": volts, "max_amperage": 16}
    return {
        "coordinates": {"latitude": "50", "longitude": "8"},
        "evses": [{"connectors": [connector]}],
    } | fields


@pytest.mark.parametrize(
    ("current", "volts", "kw"),
    [
        ("AC_1_PHASE", 230, 3.68),
        ("AC_2_PHASE", 230, 7.36),
        ("AC_2_PHASE_SPLIT", 120, 3.84),
        ("AC_2_PHASE_SPLIT", 240, 3.84),
        ("AC_3_PHASE", 400, 11.085),
        ("DC", 400, 6.4),
    ],
)
def test_volts_amperes_and_phases(read, current, volts, kw):
    assert read([location(current, volts)]) == ([(kw, 1)], "")


def test_phases_as_a_code_or_a_column(read):
    connections = [{"Quantity": 1, "CurrentTypeID": code, "Voltage": 230, "Amps": 32} for code in (10, 20)]
    site = {"AddressInfo": {"Latitude": 50, "Longitude": 8}, "Connections": connections}
    assert read([site]) == ([(7.36, 1), (22.08, 1)], "")
    assert read("node,volts,amps,phases\n1,230,16,3\n") == ([(11.04, None)], "")


def test_stations_that_are_not_for_the_public_or_for_cars(read):
    found, told = read([location(publish=True), location(publish=False)])
    assert found == [(11.04, 1)] and "not public, 1 plug" in told
    assert read([location(), location(open=False)], leave_out={"open": [False]})[0] == [(11.04, 1)]
    text = "coordonneesXY,id_pdc_itinerance,puissance_nominale,station_deux_roues\n"
    found, told = read(text + '"[8,50]",A,22,false\n"[8,50]",B,3.7,TRUE\n')
    assert found == [(22, 1)] and "not for cars, 1 plug" in told


@pytest.mark.parametrize(
    ("tags", "stations"),
    [
        ({"socket:tesla_supercharger": 8, "socket:tesla_supercharger:output": "150 kW"}, [(150, 8)]),
        ({"socket:nacs": 6, "socket:nacs:output": "250 kW"}, [(250, 6)]),
        ({"socket:type2_combo": 2, "socket:type2_combo:output": "150 kW"}, [(150, 2)]),
        (
            {"socket:type2_combo": 2, "socket:type2": 1, "charging_station:output": "300 kW"},
            [(7, 1), (300, 2)],
        ),
        ({"charging_station:output": "75 kW"}, [(75, 8)]),
    ],
)
@pytest.mark.parametrize("empty", [[], ["socket:type2", "socket:nacs", "socket:tesla_supercharger"]])
def test_openstreetmaps_sockets_whatever_other_stations_have(read, tags, stations, empty):
    row = dict.fromkeys(empty) | {"lon": 8, "lat": 50, "amenity": "charging_station", "capacity": 8} | tags
    assert read(pd.DataFrame([row]).to_csv(index=False))[0] == stations


@pytest.mark.parametrize(
    ("cells", "powers"),
    [
        (["150, 50", "50,150"], [150, 150]),
        (["150,50,22", "50,22"], [150, 50]),
        (["11 kW, 3,68 kW"], [11]),
        (["22,08", "7,4"], [22.08, 7.4]),
        (["11, 22", "3,7", "3,68"], [22, 3.7, 3.68]),
    ],
)
def test_a_comma_is_what_the_rest_of_its_column_shows(read, cells, powers):
    found, _ = read("node,power\n" + "".join(f'1,"{cell}"\n' for cell in cells))
    assert [power for power, _ in found] == powers


def test_candidates_are_counted_as_sites(read):
    rows = "".join(f"1,{spare}\n" for spare in [2.5, 0, -1.2] * 4)
    found, told = read("node,grid (MW)\n" + rows, power=150)
    assert found == [(150, None)] * 4
    assert "4 of 12 sites are kept, and 8 left out: with no spare capacity, 8 sites" in told


def test_options_give_the_fields_that_rows_do_not_state():
    sites = pd.DataFrame({"node": [1, 2], "site_cost": [1e5, None]})
    assert read_chargers(sites, power=150, site_cost=3e5, operator="North") == [
        Charger(1, 150, site_cost=1e5, operator="North"),
        Charger(2, 150, site_cost=3e5, operator="North"),
    ]
    with pytest.warns(EvlabWarning, match="the option site_cost is not used"):
        read_chargers(sites[:1], power=150, site_cost=3e5)
    with pytest.raises(InputError, match="setup must be"):
        read_chargers(sites, power=150, setup=-1)
    with pytest.raises(InputError, match="Did you mean 'least_power'"):
        read_chargers(sites, least_powr=50)


def test_required_sites_and_their_most_plugs():
    sites = pd.DataFrame(
        {"node": [1, 2, 3], "kW": 150, "Required": ["x", "no", ""], "Max plugs": [4, None, 8]}
    )
    found = [(site.required, site.most_plugs) for site in read_chargers(sites)]
    assert found == [(True, 4), (False, None), (False, 8)]
    with pytest.raises(InputError, match="row 0, column 'Max plugs'.*less than the row's plugs"):
        read_chargers(sites.assign(plugs=6))
    with pytest.raises(InputError, match="row 1, column 'Required' is 'maybe'"):
        read_chargers(sites.assign(Required=["yes", "maybe", ""]))
    with pytest.warns(EvlabWarning, match="'Required' is not used"):
        assert not any(site.required for site in read_chargers(sites.assign(Required="a card")))


def test_coordinates_place_a_row_of_a_long_list_whose_node_is_unknown():
    sites = pd.DataFrame({"node": [1] * 9 + ["2(1)"], "lon": 8.5, "lat": 50, "power": 50})
    with pytest.warns(EvlabWarning, match="row 9.*'2\\(1\\)'.*placed by their coordinates"):
        assert [site.node for site in read_chargers(sites, ROAD)] == [1] * 9 + [2]
