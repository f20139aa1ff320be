import json
import warnings

import pytest
from io_files import write

from evlab import EvlabWarning, InputError, load, read_network

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
WEST, SOUTH, MIDDLE, NORTH, EAST = (7.986, 50), (8, 49.991), (8, 50), (8, 50.009), (8.014, 50)


@pytest.fixture
def lines(need, tmp_path):
    need("pyogrio")

    def build(*roads):
        shapes = [({"type": "LineString", "coordinates": points}, fields) for points, fields in roads]
        features = [{"type": "Feature", "geometry": shape, "properties": fields} for shape, fields in shapes]
        return write(tmp_path / "a.geojson", json.dumps({"type": "FeatureCollection", "features": features}))

    return build


def arcs(source, *columns, **options):
    return read_network(source, **options).arcs[["source", "target", *columns]].round(1).to_numpy().tolist()


def gdal(highway="primary", **tags):
    packed = ",".join(f'"{key.replace("__", ":")}"=>"{value}"' for key, value in tags.items())
    return {"highway": highway, "other_tags": packed or None}


def test_centrelines_drawn_either_way_are_two_way(lines):
    points = [(8 + step / 10, 50) for step in range(6)]
    path = lines(*((points[n : n + 2][:: 1 if n % 2 else -1], {"speed": 50}) for n in range(5)))
    with pytest.warns(EvlabWarning, match="taken as roads in both directions"):
        assert read_network(path) == read_network(path, two_way=True)
    assert len(arcs(path, two_way=False)) == 5


def test_a_long_table_that_lists_each_road_once(tmp_path):
    path = write(tmp_path / "a.csv", "from,to,time\n" + "".join(f"{n},{n + 1},5\n" for n in range(40)))
    with pytest.warns(EvlabWarning, match="give two_way=True"):
        assert len(arcs(path)) == 40


def test_lines_meet_at_shared_points_but_not_where_they_only_cross(lines):
    across = ([WEST, MIDDLE, EAST], {"time": 8, "toll": 3})
    path = lines(across, ([SOUTH, MIDDLE, NORTH], {"time": 2}))
    assert arcs(path, "time", two_way=True)[::2] == [[1, 2, 4], [2, 3, 4], [4, 2, 1], [2, 5, 1]]
    assert read_network(path, two_way=True).toll.sum() == pytest.approx(6)
    with pytest.warns(EvlabWarning, match="2 pieces.*only cross"):
        assert len(arcs(lines(across, ([SOUTH, NORTH], {"time": 2})), two_way=True)) == 4


def test_lines_that_run_along_one_another_are_not_cut(lines):
    assert len(arcs(lines(([WEST, MIDDLE, EAST], {"time": 1}), ([EAST, MIDDLE, WEST], {"time": 1})))) == 2


def test_an_end_joins_a_line_between_its_points(lines):
    across = ([WEST, EAST], {"time": 8})
    right = [[1, 2, 4], [2, 3, 4], [2, 4, 1]]
    assert arcs(lines(across, ([MIDDLE, NORTH], {"time": 1})), "time", two_way=True)[::2] == right
    short = lines(across, ([(8, 50.0001), NORTH], {"time": 1}))
    with pytest.warns(EvlabWarning, match="2 pieces.*join=0.02"):
        read_network(short, two_way=True)
    assert arcs(short, "time", two_way=True, join=0.02)[::2] == right


def test_gdals_other_tags_mean_what_they_do_in_an_extract(lines):
    path = lines(
        ([WEST, MIDDLE], gdal(maxspeed=60, maxspeed__backward=30, lanes=3, lanes__forward=2, hgv="no")),
        ([MIDDLE, EAST], gdal("motorway", maxspeed="75 mph", maxspeed__hgv=60)),
        ([EAST, NORTH], gdal(None, route="ferry", motorcar="yes", duration="00:25", oneway="yes")),
        ([MIDDLE, NORTH], gdal(maxspeed=60, oneway=-1)),
        ([MIDDLE, SOUTH], gdal(access="private")),
        ([WEST, SOUTH], gdal(None, railway="rail")),
    )
    with pytest.warns(EvlabWarning, match=r"closed to cars \(2\)"):
        found = arcs(path, "time", "capacity", capacities=True)
    assert found == [
        [1, 2, 1, 2800],
        [2, 1, 2, 1400],
        [2, 3, 0.5, 4000],
        [3, 4, 25, float("inf")],
        [4, 2, 1, 1400],
    ]
    with pytest.warns(EvlabWarning, match=r"closed to trucks \(3\)"):
        assert arcs(path, "time", trucks=True) == [[1, 2, 1], [2, 3, 25], [3, 1, 1]]
    with pytest.raises(InputError, match="trucks does not apply"):
        read_network(lines(([WEST, EAST], {"time": 1})), trucks=True)


def test_tags_as_columns_may_bear_the_names_of_evlabs_own(lines):
    ferry = {"route": "ferry", "motorcar": "yes", "duration": "01:10", "from": "Quay", "to": "Isle"}
    road = {"highway": "primary", "maxspeed": "60", "source": "survey", "oneway:bicycle": "no"}
    assert arcs(lines(([WEST, MIDDLE], road), ([MIDDLE, EAST], ferry)), "time")[::2] == [
        [1, 2, 1],
        [2, 3, 70],
    ]


@pytest.mark.parametrize(
    ("there", "back", "options"),
    [
        ("AB_Time", "BA_Time", {}),
        ("ABTIME", "BATIME", {}),
        ("travel_time_ab", "travel_time_ba", {}),
        ("FT_Minutes", "TF_Minutes", {}),
        ("time", "time_ba", {}),
        ("ZEIT_AB_AM", "ZEIT_BA_AM", {"columns": {"time": "ZEIT_AB_AM"}}),
        ("cost", "reverse_cost", {"columns": {"time": "cost"}}),
    ],
)
def test_columns_for_the_way_there_and_the_way_back(tmp_path, there, back, options):
    path = write(tmp_path / "a.csv", f"a_node,b_node,{there},{back}\n1,2,5,7\n2,3,4,-1\n1,3,,6\n")
    assert arcs(path, "time", **options) == [[1, 2, 5], [2, 1, 7], [2, 3, 4], [3, 1, 6]]


def test_a_direction_decides_over_the_columns_of_each_way(lines, tmp_path):
    path = lines(
        ([WEST, MIDDLE, EAST], {"DIR": 0, "AB_TIME": 4, "BA_TIME": 8, "AB_CAP": 900, "BA_CAP": None}),
        ([NORTH, MIDDLE], {"DIR": -1, "AB_TIME": 0, "BA_TIME": 3, "AB_CAP": 0, "BA_CAP": 500}),
    )
    right = [[1, 2, 2, 900], [2, 1, 4, 900], [2, 3, 2, 900], [3, 2, 4, 900], [2, 4, 3, 500]]
    assert arcs(path, "time", "capacity") == right
    assert load((scenario := load(path)).save(tmp_path / "a.toml")) == scenario


@pytest.mark.parametrize("ferry", [{"type": "Ferry Route"}, {"FERRY": 1}, {"Typ": "Autofähre"}])
def test_a_ferry_is_not_timed_as_a_road(lines, ferry):
    path = lines(([WEST, MIDDLE], {"name": "Ferry Road"}), ([MIDDLE, EAST], ferry))
    with pytest.warns(EvlabWarning, match=r"ferry routes with no time or speed \(1\)"):
        assert arcs(path, "time", speed=60, two_way=True)[::2] == [[1, 2, 1], [2, 3, 3]]
    assert arcs(path, "time", speed=60, two_way=True, ferries=10)[2] == [2, 3, 6]
    assert len(arcs(path, speed=60, two_way=True, ferries=False)) == 2


def test_a_toll_that_is_a_flag(lines):
    path = lines(([WEST, EAST], {"time": 1, "toll": 1}))
    with pytest.warns(EvlabWarning, match="'toll' looks like a flag"):
        read_network(path)
    assert read_network(path, columns={"toll": "toll"}).toll.tolist() == [1]
    with pytest.warns(EvlabWarning, match="no toll is charged"):
        assert read_network(lines(([WEST, EAST], {"time": 1, "toll": "Y"}))).toll.tolist() == [0]


@pytest.mark.parametrize(
    ("headings", "options"),
    [("id,Name,County", {}), ("node,label,region", {}), ("id,Ort,Land", {"name": "Ort", "region": "Land"})],
)
def test_names_and_regions_of_nodes(tmp_path, headings, options):
    nodes = write(tmp_path / "nodes.csv", f"{headings}\n1,Alder,North\n2,,South\n")
    scenario = load(write(tmp_path / "a.csv", "from,to,time\n1,2,5\n"), nodes=nodes, columns=options)
    assert scenario.network.labels == ("Alder", "2") and list(scenario.network.regions) == ["North", "South"]
    assert load(scenario.save(tmp_path / "a.toml")) == scenario


def test_half_of_the_coordinates_is_pointed_out(tmp_path):
    path = write(tmp_path / "a.csv", "from,to,time\n1,2,5\n")
    nodes = write(tmp_path / "nodes.csv", "node,Latitude,Länge\n1,50,8\n2,50,9\n")
    with pytest.warns(EvlabWarning, match="has no x.*columns={'x': 'Länge'}"):
        read_network(path, nodes=nodes)
    assert read_network(path, nodes=nodes, columns={"x": "Länge"}).geographic


def test_codes_of_direction_that_the_user_explains(lines):
    path = lines(
        *(([MIDDLE, end], {"time": 1, "WAY": way}) for end, way in ((WEST, 2), (EAST, 3), (NORTH, 4)))
    )
    named = {"columns": {"direction": "WAY"}}
    with pytest.warns(EvlabWarning, match="the column is not used.*directions={'2': 1}"):
        read_network(path, two_way=True, **named)
    assert arcs(path, directions={2: 0, "3": -1, 4: 1}, **named) == [[1, 2], [2, 1], [3, 1], [1, 4]]
    with pytest.raises(InputError, match="directions does not apply"):
        read_network(path, directions={2: 0})
    with pytest.raises(InputError, match="directions must be like"):
        read_network(path, directions={2: "both"}, **named)


def test_an_unknown_direction_spoils_no_other(lines):
    words = {WEST: "Opposite direction", EAST: "Same direction", NORTH: "Unknown"}
    path = lines(*(([MIDDLE, end], {"time": 1, "direction": word}) for end, word in words.items()))
    with pytest.warns(EvlabWarning, match="'Unknown'.*such cells are not used"):
        assert arcs(path, two_way=True) == [[2, 1], [1, 3], [1, 4], [4, 1]]


def test_cross_streets_are_no_ids_of_nodes(lines):
    rungs = [([(8, y), (8.001, y)], {"FROM": "Elm St", "TO": "Oak St", "time": 1}) for y in (50, 50.01)]
    path = lines(*rungs, ([(8, 50), (8, 50.001)], {"FROM": "1st Ave", "TO": "2nd Ave", "time": 1}))
    with pytest.warns(EvlabWarning) as said:
        assert arcs(path, two_way=True)[::2] == [[1, 2], [3, 4], [1, 5]]
    assert "columns={'source': 'FROM', 'target': 'TO'}" in str(said[0].message)
    with pytest.warns(EvlabWarning, match="2 pieces"):
        assert "Elm St" in read_network(path, two_way=True, columns={"source": "FROM", "target": "TO"}).ids


def test_cubes_b_is_a_node(lines):
    network = read_network(lines(([WEST, EAST], {"A": 101, "B": 102, "TIME": 3, "CAPACITY": 900})))
    assert network.ids == (101, 102) and network.b.tolist() == [0.15]


def test_a_layers_own_lengths_and_ends_can_be_ignored(lines):
    path = lines(([SOUTH, MIDDLE], {"from": 7, "to": 8, "length": 0.009}))
    assert arcs(path, "length", speed=60, columns={"length": "", "source": "", "target": ""}) == [[1, 2, 1]]


def test_american_speed_limits_and_unknown_ones(lines):
    path = lines(*(([MIDDLE, end], {"SPEED_LIMIT": v}) for end, v in ((WEST, 25), (EAST, 40), (NORTH, -1))))
    with pytest.warns(EvlabWarning, match="look like mph"), pytest.raises(InputError, match="option speed"):
        read_network(path, two_way=True)
    assert [arc[2] for arc in arcs(path, "speed", two_way=True, speed=30, speed_unit="mph")[::2]] == [
        40.2,
        64.4,
        30,
    ]


def rule(access, **when):
    return {"access_type": access, "when": {"during": None, "heading": None} | when, "between": None}


def limit(value, unit="km/h", **scope):
    return {"max_speed": {"value": value, "unit": unit}} | scope


HEAVY = [{"dimension": "weight", "comparison": "greater_than", "value": 3.5, "unit": "t"}]


@pytest.mark.parametrize(
    ("rules", "cars", "trucks"),
    [
        ([], 2, 2),
        ([rule("denied", heading="backward"), rule("designated", mode=["hgv"])], 1, 1),
        ([rule("denied")], 0, 0),
        ([rule("denied"), rule("allowed", mode=["car"])], 2, 0),
        ([rule("denied", mode=["foot", "bicycle"])], 2, 2),
        ([rule("denied", during="Su")], 2, 2),
        ([rule("denied", vehicle=HEAVY)], 2, 0),
        ([rule("allowed", recognized=["as_private"])], 0, 0),
        ([rule("allowed", using=["at_destination"])], 2, 2),
    ],
)
def test_overtures_access(lines, rules, cars, trucks):
    road = {"subtype": "road", "class": "motorway", "speed_limits": [limit(60)]}
    path = lines(([WEST, MIDDLE], road), ([MIDDLE, EAST], road | {"access_restrictions": rules or None}))
    with warnings.catch_warnings(action="ignore"):
        assert [len(arcs(path, trucks=heavy)) - 2 for heavy in (False, True)] == [cars, trucks]


def test_overtures_classes_and_speeds(lines):
    one_way = {"speed_limits": [limit(120)], "access_restrictions": [rule("denied", heading="backward")]}
    limits = [limit(50, "mph", between=[0, 0.8]), limit(30, between=[0.8, 1])]
    limits += [limit(20, when={"mode": ["hgv"]}), limit(70, when={"heading": "backward"})]
    path = lines(
        ([WEST, EAST], {"subtype": "road", "class": "motorway"} | one_way),
        ([EAST, NORTH, WEST], {"subtype": "road", "class": "primary", "speed_limits": limits}),
        ([WEST, SOUTH], {"subtype": "road", "class": "footway"}),
        ([EAST, SOUTH], {"subtype": "rail", "class": "standard_gauge"}),
    )
    with pytest.warns(EvlabWarning, match=r"closed to cars \(2\)"):
        assert arcs(path, "speed") == [[1, 2, 120], [2, 1, 80.5], [1, 2, 70]]


def test_numbers_saved_as_text_and_blank_text(lines):
    first = {"speed": " 80 ", "capacity": "1800", "toll": "2,5", "two_way": "false"}
    second = {"speed": 50, "capacity": "", "toll": "1,250", "two_way": "0"}
    found = read_network(lines(([WEST, MIDDLE], first), ([MIDDLE, ("8.014", "50")], second)))
    assert found.x.tolist() == [7.986, 8, 8.014]
    assert found.arcs["speed"].tolist() == [80, 50]
    assert (found.capacity.tolist(), found.toll.tolist()) == ([1800, float("inf")], [2.5, 1.25])
    tags = {"highway": "primary", "maxspeed": "60", "lanes": "4"}
    assert arcs(lines(([WEST, MIDDLE], tags)), "capacity", capacities=True) == [[1, 2, 2800], [2, 1, 2800]]
