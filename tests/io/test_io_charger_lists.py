"""Lists of chargers as portals publish them. The layouts are real, and the rows are invented."""

import json
import warnings

import pandas as pd
import pytest
from io_files import write

import evlab
from evlab import Charger, EvlabWarning, InputError, Network, Scenario
from evlab.io import read_chargers, with_chargers

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
TOWNS = {"node": [1, 2], "x": [-8, -8.5], "y": 50, "name": ["Alder", "Birch"]}
ROAD = Network([(1, 2, 30), (2, 1, 30)], TOWNS, geographic=True)


@pytest.fixture
def read(tmp_path):
    """Each station's node, power and plugs from some text or JSON, and all that was warned of."""

    def read(content, **options):
        name, text = ("a.csv", content) if isinstance(content, str) else ("a.json", json.dumps(content))
        with warnings.catch_warnings(record=True, action="always") as seen:
            chargers = read_chargers(write(tmp_path / name, text), ROAD, **options)
        return [(c.node, c.power, c.plugs) for c in chargers], " ".join(str(each.message) for each in seen)

    return read


@pytest.mark.parametrize(
    "cell",
    [
        "POINT (-8.5 50)",
        "SRID=4326;Point Z(-8.5 50.0 12)",
        "[-8.5, 50.0]",
        "50.0, -8.5",
        "(50,-8.5)",
        "50,0; -8,5",
        "50.0 -8.5",
        '{"coordinates": [-8.5, 50.0], "type": "Point"}',
        "12 Mill Lane\nBirch 0412\n(50.0, -8.5)",
        "50°00'05\"N 8°30'10\"W",
        "N 50° 0.1', W 8° 30.2'",
        "50.0° N, 8.5° W",
    ],
)
def test_a_place_in_one_cell(cell):
    frame = pd.DataFrame({"Where": [cell], "kW": 50})
    for columns in ({"position": "Where"}, {"longitude": "Where", "latitude": "Where"}):
        assert read_chargers(frame, ROAD, columns=columns) == [Charger(2, 50)]


@pytest.mark.parametrize("cell", ["8°30'10\"W", "W8 30 10", "-8:30:10", "8º 30,1′ w", "-8,500", "−8.5"])
def test_degrees_minutes_and_seconds(cell):
    assert read_chargers(pd.DataFrame({"lon": [cell], "lat": "50 N", "kW": 50}), ROAD) == [Charger(2, 50)]


@pytest.mark.parametrize("cell", ["8°75'W", "8.5.1", "8°30'O", "8.1 8.2"])
def test_what_is_no_angle_is_refused(cell):
    with pytest.raises(InputError, match="column 'lon'.*must be degrees"):
        read_chargers(pd.DataFrame({"lon": [cell], "lat": 50, "kW": 50}), ROAD)


@pytest.mark.parametrize(
    ("power", "plugs", "stations"),
    [
        ("2x350kW & 2x175kW", "4", [(350, 2), (175, 2)]),
        ("2 x 50", "", [(50, 2)]),
        ("2x Typ 2 11 kW, 2x Schuko 2,3 kW", "", [(11, 2), (2.3, 2)]),
        ("1x CHAdeMO 50 kW, 1x Combo Typ 2 50 kW, 1x Typ 2 43 kW", "2", [(50, 1), (43, 1)]),
        ("Type-2 AC Socket 22kW (24 hours)", "2", [(22, 2)]),
        ("DC 25 kW CHAdeMO, DC 50 kW Type 2 CCS", "1", [(50, 1)]),
        ("50 kW - 500VDC max 100A", "3", [(50, 3)]),
        ("150/50 kW", "2", [(150, 2)]),
        ("3,7; 11", "2", [(11, 2)]),
        ("[22, 150]", "2", [(150, 2)]),
        ("22000 W", "2", [(22, 2)]),
    ],
)
def test_several_powers_in_one_cell(read, power, plugs, stations):
    assert read(f'node,power,plugs\nAlder,"{power}",{plugs}\n')[0] == [(1, *each) for each in stations]


def test_a_list_with_no_power_or_no_count(read):
    text = "Site,Lon,Lat,Rating,Status\nMill,-8,50,AC,Open\nMill,-8,50,0,Open\nQuay,-8.5,50,150,Planned\n"
    with pytest.raises(InputError, match="needs a column 'power', but has.*Rating.*assumed_power=50"):
        read(text)
    with pytest.raises(InputError, match="row 2, column 'Rating' is 'AC'.*assumed_power=50"):
        read(text, columns={"power": "Rating"})
    stations, told = read(text, assumed_power=50)
    assert stations == [(1, 50, None), (1, 50, None), (2, 50, None)] and "assumed_plugs=1" in told
    options = {"assumed_power": 7, "assumed_plugs": 1, "merge": True, "leave_out": {"status": "planned"}}
    stations, told = read(text, columns={"power": "Rating", "Site": None}, **options)
    assert stations == [(1, 7, 2)] and "status is 'planned', 1 plug" in told and "Site" not in told


def test_none_and_zero_are_no_plugs(read):
    stations, told = read("node,power,plugs\n1,50,NONE\n1,22,0\n2,50,2\n")
    assert stations == [(2, 50, 2)] and "with no plug, 0 plugs in 2 rows" in told
    city = "Station Name,City,EV Level2 EVSE Num,EV DC Fast Count,New Georeferenced Column\n"
    city += "Mill,Elmton,2,NONE,POINT (-8 50)\nQuay,Elmton,NONE,4,POINT (-8.5 50)\n"
    assert read(city)[0] == [(1, 7, 2), (2, 50, 4)]


def test_counts_by_level_in_another_alphabet(tmp_path):
    path = write(tmp_path / "a.csv", '충전소명,급속,완속,위도경도\n물레방아,2,3,"50.0,-8.5"\n', "cp949")
    columns = {"name": "충전소명", "dc_plugs": "급속", "ac_plugs": "완속", "position": "위도경도"}
    with pytest.raises(InputError, match="not UTF-8.*encoding"):
        read_chargers(path, ROAD, columns=columns)
    with pytest.warns(EvlabWarning, match="7 kW for 3 Level 2 plugs; 100 kW for 2 DC"):
        chargers = read_chargers(path, ROAD, columns=columns, encoding="cp949", assumed_power=100)
    assert chargers == [Charger(2, 7, plugs=3, name="물레방아"), Charger(2, 100, plugs=2, name="물레방아")]


def test_rows_of_cables_and_of_repeated_counts(read):
    text = "lon,lat,power,Unit,Bays\n-8,50,50,1,2\n-8,50,150,1,2\n-8,50,150,2,2\n-8.5,50,22,1,3\n"
    assert read(text, columns={"plug_id": "Unit", "plugs": ""})[0] == [(1, 150, 2), (2, 22, 1)]
    assert read(text, columns={"plugs_of": "Unit"})[0][-1] == (2, 22, 3)


@pytest.mark.parametrize("version", ["2.1.1", "2.2"])
def test_ocpi(read, version):
    def evse(status, *connectors):
        names = ["power_type", "voltage", "amperage"]
        if version == "2.2":
            names = ["power_type", "max_voltage", "max_amperage", "max_electric_power"]
        return {"status": status, "connectors": [dict(zip(names, each, strict=False)) for each in connectors]}

    def location(longitude, *evses):
        return {"coordinates": {"latitude": "50.0", "longitude": longitude}, "evses": evses}

    both = ("DC", 500, 100, 50_000), ("DC", 500, 300, 150_000)
    places = [
        location("-8.0", evse("CHARGING", *both), evse("OUTOFORDER", *both), evse("REMOVED", *both)),
        location(
            "-8.5", evse("AVAILABLE", ("AC_3_PHASE", 230, 32)), evse("UNKNOWN", ("AC_1_PHASE", 230, 16))
        ),
        location("-8.5"),
    ]
    stations, told = read({"status_code": 1000, "data": places} if version == "2.2" else places)
    assert stations == [(1, 150, 2), (2, 22.08, 1), (2, 3.68, 1)]
    assert "4 of 5 plugs" in told and "no plug, 0 plugs in 1 row" in told
    assert read({"data": places[1]})[0] == read(places[1])[0] == stations[1:]


def test_irve_has_a_row_for_each_plug(read):
    rows = [("E1", 150), ("E1", 150), ("E2", 150), ("Non concerné", 7400), ("Non concerné", 7.4)]
    text = "nom_station,coordonneesXY,nbre_pdc,id_pdc_itinerance,puissance_nominale\n"
    stations, told = read(text + "".join(f'Moulin,"[-8.0, 50.0]",4,{plug},{kw}\n' for plug, kw in rows))
    assert stations == [(1, 150, 2), (1, 7.4, 2)] and "watts as the unit for 1 plug" in told


def test_cables_that_share_a_plug(read):
    def site(points, *connections):
        names = ("ConnectionTypeID", "PowerKW", "Quantity")
        listed = [dict(zip(names, each, strict=True)) for each in connections]
        return [
            {
                "AddressInfo": {"Latitude": 50, "Longitude": -8},
                "NumberOfPoints": points,
                "Connections": listed,
            }
        ]

    triple = (2, 50, 1), (33, 50, 1), (1036, 43, 1)
    assert read(site(1, *triple)) == ([(1, 50, 1)], "")
    assert read(site(2, *triple)) == read(site(None, *triple)) == ([(1, 50, 1), (1, 43, 1)], "")
    uk = "latitude,longitude," + ",".join(f"connector{n}Type,connector{n}RatedOutputKW" for n in (1, 2, 3))
    uk += "\n50,-8,JEVS G105 (CHAdeMO) DC,50,CCS Type 2 Combo,150,Type 2 Mennekes,22\n"
    assert read(uk) == ([(1, 150, 1), (1, 22, 1)], "")


def test_switzerland_norway_and_spain(read):
    record = {"GeoCoordinates": {"Google": "50.0 -8.5"}, "Accessibility": "Free publicly accessible"}
    record |= {"ChargingFacilities": [{"power": "22.0"}], "ChargingStationNames": [{"value": "Quai"}]}
    records = [record, record, record | {"Accessibility": "Restricted access"}]
    assert read({"EVSEData": [{"OperatorName": "Volt", "EVSEDataRecord": records}]})[0] == [(2, 22, 2)]
    cables = {
        str(n): {"5": {"trans": kw}} for n, kw in enumerate(["62,5 kW DC", "7,4 kW - 230V 1-phase max 32A"])
    }
    station = {"csmd": {"Position": "(50.0,-8.0)", "Number_charging_points": 2}, "attr": {"conn": cables}}
    assert read({"Provider": "NOBIL", "chargerstations": [station]}) == ([(1, 62.5, 1), (1, 7.4, 1)], "")
    spain = "LATITUD;LONGITUD;ID. PUNTO DE RECARGA;POTENCIA MAXIMA\n50;-8;P1;50,00 kW\n50;-8;P1;43,00 kW\n"
    assert read(spain) == ([(1, 50, 1)], "")


def test_json_that_is_no_register(read):
    sites = [{"geo": {"lat": 50, "lon": -8.5}, "kw": 50, "sockets": 2}]
    columns = {"longitude": "geo.lon", "latitude": "geo.lat", "plugs": "sockets"}
    assert read({"total": 1, "results": sites}, columns=columns) == ([(2, 50, 2)], "")


@pytest.mark.parametrize("headings", ["power,points,status,DC", "Leistung,Anzahl Ladepunkte,Status,P1x"])
def test_a_few_headings_do_not_make_a_register(read, headings):
    assert read(f"Längengrad,Breitengrad,{headings}\n-8,50,150,4,open,1\n")[0] == [(1, 150, 4)]


def test_chosen_columns_win(read):
    text = "town,power\nSource: a survey,\nNr,Ort,Nennwert,Power,hours\n1,Birch,150,3,24/7\n"
    assert read(text, columns={"node": "Ort", "power": "Nennwert"})[0] == [(2, 150, None)]
    assert read("lon,lat,geom,power\n-8,50,POINT (-8.5 50),9\n", columns={"position": "geom"})[0][0][0] == 2


@pytest.mark.parametrize("nothing", [None, "", False])
def test_the_remedy_for_a_misread_column_works(read, nothing):
    text = "node,power,overhead\n1,50,cables\n"
    with pytest.raises(InputError, match=r"columns=\{'setup': ''\}"):
        read(text)
    assert read(text, columns={"setup": nothing}) == ([(1, 50, None)], "")


def test_faulty_rows_of_a_long_list_are_reported(read):
    faulty = ["-8,,50,1,", "-8,95,50,1,", "0,0,50,1,", "-8,50,-5,1,", "-8,50,50,1.5,", "-8,50,5 hp,1,"]
    faulty += ["-8,50,50,1,0.3,more", "west,50,50,1,", "-8,50,50,many,"]
    text = "\n".join(["lon,lat,power,plugs,Fee", *faulty, *["-8.5,50,50,2,ask the owner"] * 3])
    stations, told = read(text, merge=True)
    assert stations == [(2, 50, 6)] and all(f"row {row}, where" in told for row in range(2, 11))
    with pytest.raises(InputError, match="every row is faulty: row 2, where latitude is '500'"):
        read("lon,lat,power\n" + "-8,500,50\n" * 10)


def test_an_empty_cost_is_not_the_cheapest(read):
    sites = pd.DataFrame({"node": [1, 2, 2], "power": [50, 50, 150], "site_cost": [2e5, None, 3e5]})
    with pytest.warns(EvlabWarning, match="row 1, column 'site_cost' is empty.*300,000"):
        assert [site.site_cost for site in read_chargers(sites)] == [2e5, 3e5, 3e5]


def test_with_chargers_cuts_the_road_for_those_that_are_kept():
    car = evlab.Vehicle(10, consumption=0.2)
    road = Scenario(ROAD.replace(arcs=ROAD.arcs.assign(length=60)), [(1, 2, 5)], [car], [Charger(1, 7)])
    sites = pd.DataFrame(
        {"name": ["Halfway", "Slow", "Far"], "lon": [-8.25, -8.1, -8.4], "power": [60, 3, 60]}
    )
    sites = sites.assign(lat=[50.002, 50, 51], plugs=2)
    with pytest.warns(EvlabWarning, match="2 of 6 plugs are kept"):
        placed = with_chargers(road, sites, within=1, least_power=50)
    assert placed.network.labels == ("Alder", "Birch", "Halfway") and len(placed.chargers) == 1
    assert evlab.route(placed, "Birch", "Alder").total_time == pytest.approx(32, abs=1e-3)
    assert len(with_chargers(road, sites[:1], keep=True).chargers) == 2
    both = with_chargers(placed, sites[:1], candidates=True)
    assert (both.network, both.chargers, both.candidates) == (placed.network, *[placed.chargers] * 2)


@pytest.mark.parametrize(
    ("power", "stations"),
    [
        ("200(2), 150(5)", [(200, 2), (150, 5)]),
        ("CCS2@60kWx2; Type2@22kW", [(60, 2), (22, 1)]),
        ("2x CCS 150kW / 3x Type 2 22 kW", [(150, 2), (22, 3)]),
        ("CCS2: 4 x 120 kW\nAC: 2 x 11 kW", [(120, 4), (11, 2)]),
        ("3x32A 22 kVA", [(22, None)]),
        ("150， 50", [(150, None)]),
    ],
)
def test_counts_beside_the_powers_in_a_cell(read, power, stations):
    assert read(f'node,power\n1,"{power}"\n')[0] == [(1, *each) for each in stations]


def test_a_count_and_a_power_for_each_kind_of_cable(read):
    text = "lon,lat,Max. CCS,CCS kW,Max. CHAdeMO,CHAdeMO kW,AC,AC kW\n"
    text += '-8,50,3,"150(2), 50",3,"70(2), 50",1,22\n-8.5,50,0,0,0,0,2,22\n'
    headings = text.split("\n")[0].split(",")[2:]
    columns = dict(zip(["plugs1", "power1", "plugs2", "power2", "plugs3", "power3"], headings, strict=True))
    assert read(text, columns=columns) == ([(1, 150, 2), (1, 50, 1), (1, 22, 1), (2, 22, 2)], "")


def test_a_level_or_volts_and_amps_stand_in_for_a_power(read):
    text = "node,Kind,Bays\n1,Level 2 charger,4 bays\n1,DC Fast,2\n2,L1,1\n2,AC 3-phase,3\n"
    stations, told = read(text, columns={"level": "Kind"}, assumed_power=100)
    assert stations == [(1, 7, 4), (1, 100, 2), (2, 1.4, 1), (2, 7, 3)] and "100 kW for 2 DC" in told
    assert read("node,U,I,plugs\n1,500,100,2\n", columns={"volts": "U", "amps": "I"}) == ([(1, 50, 2)], "")


def test_one_power_beside_counts_of_both_levels(read):
    text = "node,power,ac_plugs,dc_plugs\n1,60,1,2\n2,43,2,0\n"
    assert read(text)[0] == [(1, 7, 1), (1, 60, 2), (2, 43, 2)]


def test_plugs_that_are_nested_in_json(read):
    points = [{"kw": 50, "n": 3, "types": ["CCS"]}, {"kw": 50, "n": 1}, {"kw": 11, "n": 2}]
    site = {"lat": 50, "lon": -8, "bays": 2, "points": points}
    columns = {"power": "points.kw"}
    assert read([site], columns=columns | {"plugs": ""})[0] == [(1, 50, 2), (1, 11, 1)]
    assert read([site], columns=columns | {"plugs": "points.n"})[0] == [(1, 50, 4), (1, 11, 2)]
    assert read([site], columns=columns)[0] == [(1, 50, 2)]
    feature = {"type": "Feature", "geometry": {"coordinates": [-8.5, 50]}, "properties": {"points": points}}
    layer = {"type": "FeatureCollection", "features": [feature]}
    assert read(layer, columns={"power": "properties.points.kw"})[0] == [(2, 50, 2), (2, 11, 1)]


def test_json_records_are_each_read_once(read):
    site = {"lat": 50, "lon": -8, "power": 50, "plugs": 2, "connectors": [{"type": "CCS"}, {"type": "AC"}]}
    assert read([site])[0] == [(1, 50, 2)]
    assert read({"a7": site, "b2": site | {"lon": -8.5}})[0] == [(1, 50, 2), (2, 50, 2)]
    with pytest.raises(InputError, match="holds no records"):
        read([])


def test_ocpi_with_kilowatts_for_watts(read):
    evses = [{"status": "AVAILABLE", "connectors": [{"max_electric_power": 150}]}]
    stations, told = read([{"coordinates": {"latitude": "50", "longitude": "-8"}, "evses": evses}])
    assert stations == [(1, 150, 1)] and "kW as the unit for 1 plug" in told


def test_openstreetmaps_tags(read):
    text = "lon,lat,access,capacity,socket:type2,socket:type2:output,socket:type2_combo,socket:chademo\n"
    stations, told = read(text + "-8,50,yes,2,4,22 kW,,\n-8.5,50,,,,,1,1\n-8,50,private,1,yes,,,\n")
    assert stations == [(1, 22, 2), (2, 50, 1)] and "not public, 1 plug" in told


def test_faults_of_a_long_list_come_with_a_remedy_that_works(read):
    text = "lon,lat,power,price\n" + "-8,50,50,$0.4/kWh\n" * 6 + "-8,50,50,Free\n" + "-8,50,50,by app\n" * 3
    stations, told = read(text)
    assert len(stations) == 7 and "columns={'price': ''}" in told
    assert len(read(text, columns={"price": ""})[0]) == 10
    with pytest.raises(InputError, match="every row is faulty.*give their crs"):
        read("x,y,power\n" + "571600,5539100,50\n" * 10)


def test_digits_of_full_width(read):
    assert read("lon,lat,power\n－８．５,５０,５０\n") == ([(2, 50, None)], "")
