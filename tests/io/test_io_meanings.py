"""Columns that change the answer are used or named, and values in the wrong unit are pointed out."""

import json
from datetime import time

import numpy as np
import pandas as pd
import pytest
from io_files import write, write_book
from openpyxl import load_workbook

import evlab
from evlab import EvlabWarning, InputError, Vehicle, load, read_network
from evlab.io import read_chargers, read_demand, read_profile, read_vehicles

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
NODES = "node_id,x_coord,y_coord\n1,8,50\n2,8,50.009\n3,8,50.018\n"
CONFIG = "long_length,speed,crs\nkm,kph,4326\n"


@pytest.fixture
def table(tmp_path):
    return lambda text: write(tmp_path / "table.csv", text)


@pytest.fixture
def folder(tmp_path):
    def make(link, **others):
        for name, text in ({"link": link, "node": NODES, "config": CONFIG} | others).items():
            if text:
                write(tmp_path / "net" / f"{name}.csv", text)
        return tmp_path / "net"

    return make


def ends(network):
    return " ".join(network.arcs["source"].astype(str) + network.arcs["target"].astype(str))


@pytest.mark.parametrize(
    ("heading", "cells", "arcs"),
    [
        ("oneway", "no yes -1", "AB BA BC DC"),
        ("One Way", "False True True", "AB BA BC CD"),
        ("oneway", "B F T", "AB BA BC DC"),
        ("oneway", "F T T", "AB BA BC CD"),
        ("direction", "0 1 -1", "AB BA BC DC"),
        ("Dir", "both AB BA", "AB BA BC DC"),
        ("direction", "NB SB East", "AB BC CD"),
    ],
)
def test_directions(table, heading, cells, arcs):
    rows = [f"{pair},5,{cell}\n" for pair, cell in zip(["A,B", "B,C", "C,D"], cells.split(), strict=True)]
    network = read_network(table(f"from,to,time,{heading}\n" + "".join(rows)))
    assert ends(network) == arcs
    assert read_network(network.arcs) == network


def test_roads_that_list_both_directions_are_not_doubled(table):
    network = read_network(table("from,to,time,oneway\nA,B,5,False\nB,A,6,False\nB,C,1,True\n"))
    assert ends(network) == "AB BA BC" and network.arcs["oneway"].tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,time,direction\nA,B,5,2\n", "'2', which is not a direction"),
        ("from,to,time,oneway\nA,B,5,yes\nB,C,5,\n", "no 'oneway' .1. are taken as two-way"),
        ("from,to,time,dir,time_ab,time_ba\nA,B,5,0,6,7\n", "'time_ba' are not used"),
        ("from,to,time,hourly_capacity\nA,B,5,900\n", "Did you mean 'capacity'"),
        ("from,to,time,length\nA,B,0.5,50\n", "6,000 km/h.*time_unit='h'"),
        ("from,to,time,length\nA,B,1800,50\n", "time_unit='s'"),
        ("from,to,time,length\nA,B,1,900\n", "length_unit='m'"),
        ("from,to,speed,length\nA,B,50,900\n", "900 km long.*length_unit='m'"),
        ("from,to,time,lanes,capacity\nA,B,5,2,40000\n", "20,000 vehicles an hour a lane.*veh/day"),
        ("from,to,time\nA,Bern,5\nbern,A,5\n", "'Bern' and 'bern' differ only in letter case"),
        ("from,to,time\nA,Bern,5\nＢern.,A,5\n", "differ only in letter case or the like"),
        ("from,to,time,is_two_way\nA,B,5,yes\n", "Did you mean 'two_way'"),
        ("from,to,time,grade\nA,B,5,2\nB,C,5,(1)\n", r"grade is not used, since '\(1\)'"),
        ("from,to,miles,speed\nA,B,5,60\n", "speeds are read as mph"),
        ("from,to,time,VDF_cap1,VDF_cap2\nA,B,5,900,600\n", "only the first period"),
    ],
)
def test_a_doubt_about_arcs_names_its_mend(table, text, message):
    with pytest.warns(EvlabWarning, match=message):
        read_network(table(text))


@pytest.mark.parametrize(
    ("read", "text", "message", "unit"),
    [
        (read_vehicles, "battery,initial{}\n60,0.8\n", "a fraction", "fraction"),
        (read_vehicles, "battery,consumption{}\n60,18\n", "kWh/100 km", "kWh/100 km"),
        (read_vehicles, "battery,consumption{}\n60,180\n", "Wh/km", "Wh/km"),
        (read_vehicles, "battery,efficiency{}\n60,3.5\n", "mi/kWh", "mi/kWh"),
        (read_vehicles, "battery,mass{}\n60,2.1\n", "tonnes", "t"),
        (read_vehicles, "battery,value of time{}\n60,18\n", "money an hour", "/h"),
        (read_chargers, "node,power{}\n1,22000\n", "watts", "W"),
    ],
)
def test_a_doubt_about_the_fleet_ends_with_its_mend(table, read, text, message, unit):
    with pytest.warns(EvlabWarning, match=f"looks like {message}"):
        read(table(text.format("")))
    read(table(text.format(f" ({unit})")))


def test_trucks_and_megawatt_chargers_are_credible(table):
    assert read_vehicles(table("battery,initial,consumption,mass\n600,400,1.4,40000\n"))[0].mass == 40000
    assert read_chargers(table("node,power,setup\n1,1200,10\n"))[0].power == 1200


def test_ranges_of_charge(table):
    text = "battery,initial,initial_min,initial_max\n60,20-50,,\n60,25 to 50%,,\n60,,10,20\n60,1e+01,,\n"
    assert [car.initial for car in read_vehicles(table(text))] == [(20, 50), (15, 30), (10, 20), 10]


def test_an_osmnx_edge_table_is_in_metres_and_seconds():
    edges = {"u": [1, 2], "v": [2, 1], "key": 0, "osmid": 7, "oneway": False, "length": 500, "toll": "yes"}
    network = read_network(pd.DataFrame(edges | {"travel_time": 60}).set_index(["u", "v", "key"]))
    assert network.arcs[["time", "length"]].values.tolist() == [[1, 0.5], [1, 0.5]]


def test_streets_take_their_speeds_from_tags_or_from_their_class(table):
    text = "u,v,osmid,highway,length,maxspeed\n1,2,7,primary,1000,DE:urban\n"
    text += "2,3,8,primary,1000,\"['20', '40']\"\n3,4,9,primary_link,1000,\n4,5,9,service,1000,signals\n"
    with pytest.warns(EvlabWarning, match="2 of 4 roads have no speed"):
        assert read_network(table(text)).time.tolist() == [1.2, 2, 1.5, 3]
    assert read_network(table(text), speed=60).time.tolist() == [1.2, 2, 1, 1]


def test_flows_of_a_day_or_a_year_become_those_of_a_mean_hour(table):
    assert read_demand(table("from,to,trips per day\nA,B,240\n"))["flow"].tolist() == [10]
    assert read_demand(table("from,to,volume (trucks/year)\nA,B,8760\n"))["flow"][0] == pytest.approx(1)
    path = table("from,to,Daily cars\nA,B,240\n")
    assert read_demand(path, columns={"flow": "Daily cars"})["flow"].tolist() == [10]


def test_a_stray_quotation_mark_swallows_no_rows(table):
    with pytest.raises(InputError, match="row 2 has a quotation mark"):
        read_network(table('from,to,time,name\nA,B,5,"Ring\nB,C,5,"High St"\n'))
    assert len(read_network(table('from,to,time,name\nA,B,5,"Ring\nRoad"\nB,C,5,"High St"')).time) == 2


def test_text_in_a_sheet_whose_point_may_mark_thousands(tmp_path):
    path = write_book(tmp_path / "a.xlsx", arcs=[["from", "to", "time", "capacity"], [1, 2, 1.125, "1.800"]])
    with pytest.warns(EvlabWarning, match="'capacity' is the text '1.800'"):
        read_network(path)
    assert read_network(path, decimal=",").arcs.values.tolist() == [[1, 2, 1.125, 1800]]


@pytest.mark.parametrize(
    "text",
    [
        "from,to,time (min)\n,,min\n1,2,5\n",
        "from,to,time（min）\n1,2,5\n",
        "TAIL_ID,HEAD_ID,travel_tim\n1,2,5\n",
        "start,end,u,time\n1,2,20,5\n",
    ],
)
def test_headings(table, text):
    network = read_network(table(text))
    assert (ends(network), network.time.tolist()) == ("12", [5])


def test_columns_maps_any_heading(table):
    path = table("Von,Nach,Dauer (h),time\nA,B,0.5,1\n")
    with pytest.raises(InputError, match="has Von, Nach, Dauer .h., time.*columns="):
        read_network(path)
    chosen = {"source": "Von", "target": "Nach", "time": "Dauer"}
    assert read_network(path, columns=chosen).time.tolist() == [30]
    with pytest.raises(InputError, match="no heading 'Kapazität'"):
        read_network(path, columns=chosen | {"capacity": "Kapazität"})


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("network.xml", '<?xml version="1.0"?>\n<network><nodes/></network>', "MATSim XML"),
        ("town.net.xml", '<?xml version="1.0"?>\n<net version="1"/>', "SUMO XML"),
        ("arcs.parquet", b"PAR1\x15\x04", "Parquet"),
        ("arcs.csv", "<!DOCTYPE html><html>", "a web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, kind):
    with pytest.raises(InputError, match=f"is {kind}.*not read.*GMNS"):
        load(write(tmp_path / name, content))


def test_a_matrix_in_memory_reads_as_its_file(tmp_path):
    matrix = pd.DataFrame([[0, 5, 7], [2, 0, 3], [4, 6, 0]], index=[1, 2, 3], columns=[1, 2, 3])
    matrix.to_csv(path := tmp_path / "matrix.csv")
    assert read_demand(path)["flow"].tolist() == [5, 7, 2, 3, 4, 6]
    for frame in (matrix, pd.read_csv(path), pd.read_csv(path, index_col=0)):
        assert read_demand(frame).equals(read_demand(path))
    with pytest.raises(InputError, match="a matrix or three pairs"):
        read_demand(pd.DataFrame(matrix.to_numpy()))


def test_columns_of_demand_that_are_not_read(table):
    assert (
        len(read_demand(table("trip_id,o_node_id,d_node_id,o_zone_id,d_zone_id,volume\n1,1,2,8,9,5\n"))) == 1
    )
    with pytest.warns(EvlabWarning, match="'period'.*added up"):
        read_demand(table("from,to,period,trips\nA,B,am,5\nA,B,pm,7\n"))


def test_gmns_delay_functions_of_the_first_period(folder):
    link = "from_node_id,to_node_id,directed,length,lanes,capacity,free_speed,VDF_fftt1,VDF_cap1,VDF_alpha1,"
    network = read_network(folder(link + "VDF_beta1\n1,2,1,1,2,400,60,4,500,1,1\n2,3,1,1,2,400,60,,,,\n"))
    assert network.times(np.array([1000, 800])).tolist() == [12, 1.15]


def test_gmns_capacity_of_a_whole_link(folder):
    link = "{},from_node_id,to_node_id,directed,length,free_speed,lanes,capacity\n"
    link += "1,1,2,1,1,50,1,1800\n2,2,3,1,1,50,3,5400\n"
    with pytest.warns(EvlabWarning, match="as osm2gmns writes"):
        assert read_network(folder(link.format("osm_way_id"))).capacity.tolist() == [1800, 5400]
    with pytest.warns(EvlabWarning, match="5,400 vehicles an hour a lane.*capacity_per='link'"):
        read_network(folder(link.format("link_id")))
    assert load(folder(link.format("link_id")), capacity_per="link").network.capacity.tolist() == [1800, 5400]


@pytest.mark.parametrize(
    ("uses", "tables"),
    [
        ("cwb wb", {}),
        ("xw c", {"use_definition": "use,mode_id\ncar,x\nwalk,w\ncycle,c\n"}),
        ("general slow", {"use_group": 'use_group,uses\ngeneral,"light, truck"\nlight,sov\nslow,walk\n'}),
    ],
)
def test_gmns_groups_and_letters_of_uses(folder, uses, tables):
    link = "from_node_,to_node_id,directed,length,free_speed,allowed_us\n1,2,1,1,50,{}\n2,3,1,1,5,{}\n"
    with pytest.warns(EvlabWarning, match="cars may not use .1."):
        assert ends(read_network(folder(link.format(*uses.split()), **tables))) == "12"


@pytest.mark.parametrize("crs", ["EPSG:4258", "+proj=longlat +datum=WGS84", "EPSG:25832"])
def test_gmns_lengths_from_coordinates(folder, need, crs):
    metres = "25832" in crs and need("pyproj")
    nodes = "node_id,x_coord,y_coord\n1,500000,5500000\n2,500000,5501000\n" if metres else NODES
    config = f"long_length,speed,crs\nkilometers,kilometers per hour,{crs}\n"
    path = folder("from_node_id,to_node_id,directed,free_speed\n1,2,1,50\n", node=nodes, config=config)
    with pytest.warns(EvlabWarning, match="no length .1. are measured"):
        network = read_network(path)
    assert network.time[0] == pytest.approx(1.2, rel=1e-3) and network.geographic is not bool(metres)


def test_gmns_lengths_along_listed_shapes_in_a_projection_that_stretches(folder, need):
    need("pyproj")
    nodes = "node_id,x_coord,y_coord\n1,0,8399738\n2,2000,8399738\n"  # at 60° north, a metre shows as two
    shapes = 'geometry_id,geometry\n7,"LINESTRING (0 8399738, 3000 8399738, 2000 8399738)"\n'
    link = "from_node_id,to_node_id,dir_flag,free_speed,geometry_id\n1,2,1,50,\n1,2,1,50,7\n"
    with pytest.warns(EvlabWarning, match="are measured"):
        network = read_network(
            folder(link, node=nodes, config=CONFIG.replace("4326", "3857"), geometry=shapes)
        )
    assert network.length == pytest.approx([1, 2], rel=2e-3)


@pytest.mark.parametrize(("length", "unit", "km"), [(0.7, "mi", 0.7 * 1.609344), (1.1, "km", 1.1)])
def test_gmns_miles_and_km_are_told_apart_by_the_map(folder, length, unit, km):
    path = folder(f"from_node_id,to_node_id,directed,length,time\n1,2,1,{length},1\n", config="")
    with pytest.warns(EvlabWarning, match=f"Lengths are read in {unit}"):
        assert read_network(path).length.tolist() == [km]


def test_gmns_mends_can_be_given_to_load(folder):
    path = folder("from_node_id,to_node_id,directed,length,free_speed\n1,2,1,0.7,30\n2,3,1,0.7,\n", config="")
    with pytest.warns(EvlabWarning, match="mph is assumed"), pytest.raises(InputError, match="option speed"):
        load(path, length_unit="mi")
    network = load(path, length_unit="mi", speed_unit="mph", speed=1.609344 * 42).network
    assert network.time == pytest.approx([1.4, 1])


def test_grades_give_each_vehicle_its_own_energy(folder):
    path = folder("from_node_id,to_node_id,directed,length,free_speed,grade\n1,2,0,1,50,5\n")
    fleet = [Vehicle(60, consumption=0.15, mass=1500, share=0.5), Vehicle(99, 9, 0, 0.3, 0.5, mass=3000)]
    network = load(path, vehicles=fleet).network
    for car in fleet:
        lift = car.mass * 9.80665 * 50 / 3.6e6
        assert network.energies(car) == pytest.approx(car.consumption + np.array([lift / 0.9, -0.6 * lift]))
    assert load(path, vehicles=fleet, hills=False).network.energies(fleet[1]).tolist() == [0.3, 0.3]
    with pytest.warns(EvlabWarning, match="grades, for a car of 1900 kg, unless"):
        load(path, vehicles=[Vehicle(60, consumption=0.2)])


@pytest.mark.parametrize(
    ("net", "trips"), [("Bay_network_2020", "Bay_trips_2020"), ("Bay_net", "Bay_trips_am")]
)
def test_tntp_companions_with_a_date_or_a_period(tmp_path, net, trips):
    path = write(tmp_path / f"{net}.tntp", "1 2 900 1 1 0.15 4 0 0 1 ;\n")
    for name in (trips, "Bayside_trips"):
        write(tmp_path / f"{name}.tntp", f"Origin 1\n2 : {len(name)};\n")
    assert load(path).rates.tolist() == [len(trips)]


def test_one_of_several_tntp_periods_must_be_chosen(tmp_path):
    path = write(tmp_path / "Bay_net.tntp", "1 2 900 1 1 0.15 4 0 0 1 ;\n")
    files = [write(tmp_path / f"Bay_trips_{period}.tntp", "Origin 1\n2 : 60;\n") for period in ("am", "pm")]
    with pytest.warns(EvlabWarning, match="Give demand: Bay_trips_am.tntp, Bay_trips_pm.tntp"):
        assert not len(load(path).rates)
    assert load(path, demand=files[1]).rates.tolist() == [60]


def test_merged_cells_and_units_in_number_formats(tmp_path):
    rows = [["Roads"], ["from", "to", "time", "length", "capacity"], [None, None, None, "km"]]
    rows += [["A", "B", 0.5, 30, 900], [None, "C", time(0, 45), 60]]
    book = load_workbook(path := write_book(tmp_path / "a.xlsx", arcs=rows))
    for cells in ("A1:E1", "A2:A3", "A4:A5", "E4:E5"):
        book["arcs"].merge_cells(cells)
    book["arcs"]["C4"].number_format, book["arcs"]["D4"].number_format = '0.0" h"', r"0\ \m\i"
    book.save(path)
    assert read_network(path).arcs.values.tolist() == [
        ["A", "B", 30, 30 * 1.609344, 900],
        ["A", "C", 45, 60, 900],
    ]


def test_a_study_in_everyday_words(tmp_path):
    path = write_book(
        tmp_path / "a.xlsx",
        Roads=[["From", "To", "Miles", "Drive time (min)", "Two way"], ["Ash", "Elm", 100, 95, "yes"]],
        Towns=[["Town", "Lat", "Lon"], ["Ash", 39.7, -105], ["Elm", 39.6, -106.8]],
        Chargers=[["Town", "Operator", "Peak"], ["Elm", "North", 350]],
        Vehicles=[["Battery (kWh)", "Efficiency (km/kWh)", "Max kW"], [65, 5, 55]],
        Candidates=[["Town", "kW", "Site cost"], ["Ash", 150, 4]],
        Profile=[["Hour", "Factor"], *([time(hour), hour / 10] for hour in range(24))],
        Settings=[["Setting", "Value"], ["Detour", "10%"], ["Spread", 0.3], ["Coefficients", "1, 0, 0.5"]],
    )
    study = load(path, columns={"power": "Peak"}, patience=20)
    assert study.vehicles == (Vehicle(65, consumption=0.2, power=55),)
    assert study.chargers == (evlab.Charger("Elm", 350, operator="North"),)
    assert study.candidates == (evlab.Charger("Ash", 150, site_cost=4),)
    assert (study.patience, study.detour, study.queue) == (20, 0.1, evlab.FirstCome(0.3))
    assert study.profile[23] == 2.3 and study.network.law == evlab.Law([1, 0, 0.5])
    assert study.network.geographic and study.network.time.tolist() == [95, 95]


def test_profiles(table):
    hours = [f"{hour % 12 or 12} {'ap'[hour // 12]}m,{hour / 8}\n" for hour in range(24)]
    assert read_profile(table("hour,factor\n" + "".join(hours[::-1]))) == tuple(
        hour / 8 for hour in range(24)
    )
    days = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"]
    rows = [f"{day},{hour},{8 if day == 'Sun' else 1}\n" for day in days for hour in range(1, 25)]
    assert read_profile(table("day,hour,count\n" + "".join(rows))) == (0.5,) * 144 + (4,) * 24
    with pytest.raises(InputError, match="row 3.*each hour must come once"):
        read_profile(table("hour,factor\n" + "0,1\n" * 24))


def test_public_counts_as_a_profile(shared):
    counts = pd.read_csv(path := shared / "data/hourly/Lkw__count", skiprows=2).eval("count / n_counts")
    assert read_profile(path) == pytest.approx(counts / counts.mean())


def test_results_open_in_a_spreadsheet_and_keep_their_shapes(tmp_path):
    arcs = {
        "source": ["Köln"],
        "target": ["Bonn"],
        "time": 5,
        "geometry": "LINESTRING (7 51, 7.2 50.9, 7 50.7)",
    }
    nodes = {"node": ["Köln", "Bonn"], "x": 7, "y": [51, 50.7]}
    flow = evlab.assign(evlab.Scenario(evlab.Network(arcs, nodes, geographic=True), [("Köln", "Bonn", 9)]))
    assert flow.save(tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    sheets = pd.read_excel(flow.save(tmp_path / "a.xlsx"), sheet_name=None)
    assert list(sheets) == [*flow._TABLES, "routes", "provenance", "summary"]
    assert sheets["arcs"]["flow"].tolist() == [9]
    line = json.loads(flow.save(tmp_path / "a.geojson").read_text())["features"][0]
    assert line["geometry"]["coordinates"][1] == [7.2, 50.9]
