import json
import sys
import zipfile

import numpy as np
import pytest
from io_files import write

from evlab import Charger, EvlabWarning, InputError, load, read_network
from evlab.io import files_of, read_chargers, read_demand
from evlab.io.formats import layers

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
A, B, C, D = (8, 50), (8, 50.009), (8, 50.018), (8.014, 50.009)
KM = 1.000756  # from A to B


@pytest.fixture
def layer(need, tmp_path):
    pyogrio, shapely, pyproj = need("pyogrio"), need("shapely"), need("pyproj")

    def build(file, shapes, crs="EPSG:4326", stated=True, layer=None, **columns):
        kinds = {1: shapely.Point, 2: shapely.LineString, 3: shapely.MultiLineString}
        shapes = [kinds[1 + isinstance(s, list) + isinstance(s[0], list)](s) for s in shapes]
        move = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(move(*xy.T)))
        values = [np.array(v, object if isinstance(v[0], str) else None) for v in columns.values()]
        pyogrio.raw.write(
            tmp_path / file,
            shapely.to_wkb(shapes),
            values,
            list(columns),
            geometry_type=max(shape.geom_type for shape in shapes),
            crs=crs if stated else None,
            layer=layer,
        )
        return tmp_path / file

    return build


def ends(network):
    return network.arcs[["source", "target"]].to_numpy().tolist()


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:25832", "EPSG:3857", "EPSG:31467"])
def test_lines_in_any_format_and_crs(layer, name, crs):
    network = read_network(layer(name, [[A, B], [B, C]], crs, speed=[60, 30]), two_way=True)
    assert ends(network) == [[1, 2], [2, 1], [2, 3], [3, 2]] and network.geographic
    assert network.time == pytest.approx([KM, KM, 2 * KM, 2 * KM], rel=1e-4)
    assert network.y == pytest.approx([50, 50.009, 50.018], abs=1e-6)
    assert network.arcs["geometry"][1].startswith("LINESTRING (8 50.009")


def test_a_line_is_cut_where_another_ends_on_it(layer):
    near_b = (8.000001, 50.009)
    path = layer("a.gpkg", [[A, B, C], [near_b, D]], minutes=[10.0, 3.0], capacity=[900, 500])
    network = read_network(path, two_way=True)
    assert ends(network)[::2] == [[1, 2], [2, 3], [2, 4]]
    assert network.time[::2] == pytest.approx([5, 5, 3])
    assert network.capacity[::2].tolist() == [900, 900, 500]


def test_parts_are_joined_if_they_meet(layer):
    network = read_network(layer("a.gpkg", [[[A, B], [B, C]]], time=[4]), two_way=True)
    assert network.time.tolist() == [4, 4] and network.length == pytest.approx(2 * KM)


def test_ids_are_kept_and_a_line_may_be_drawn_backwards(layer):
    columns = {"from": ["A", "B", "B"], "to": ["B", "C", "D"], "time": [1, 2, 3], "directed": [1] * 3}
    network = read_network(layer("a.gpkg", [[A, B], [B, C], [B, D]], **columns))
    assert network.ids == ("A", "B", "C", "D") and network.x.tolist() == [8, 8, 8, 8.014]
    path = layer("b.gpkg", [[B, A], [B, C], [B, D]], **columns)
    assert read_network(path) == network


def test_lengths_take_the_unit_that_fits_the_shapes(layer):
    path = layer("a.shp", [[A, B], [B, C]], LENGTH=[1010.0, np.nan])
    with pytest.warns(EvlabWarning, match="'LENGTH' is read in m"):
        assert read_network(path, speed=60, two_way=True).length[::2] == pytest.approx([1.01, KM])
    assert read_network(path, speed=60, two_way=True, length_unit="m").length[0] == 1.01


def test_roads_that_cannot_be_driven_are_pointed_out(layer):
    with pytest.warns(EvlabWarning, match="lack a way back.*two_way=True"):
        read_network(layer("a.gpkg", [[A, B], [B, C]]), speed=50)
    with pytest.warns(EvlabWarning, match="2 pieces, with only 50% of the nodes"):
        read_network(layer("b.gpkg", [[A, B], [C, D]]), speed=50, two_way=True)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_missing_or_wrong_crs(layer):
    path = layer("a.shp", [[A, B]], "EPSG:25832", stated=False, speed=[60])
    with pytest.warns(EvlabWarning, match="states no CRS"), pytest.raises(InputError, match="Give the crs"):
        read_network(path)
    assert read_network(path, crs=25832).length == pytest.approx(KM)
    with pytest.raises(InputError, match="not those of WGS 84"):
        read_network(path, crs="EPSG:4326")
    with pytest.raises(InputError, match="'Mars' is unknown"):
        read_network(path, crs="Mars")


def test_one_geopackage_holds_a_study(layer, tmp_path):
    layer("all.gpkg", [[A, B], [B, C]], "EPSG:25832", layer="roads", speed=[60, 60], two_way=[1, 1])
    layer("all.gpkg", [B], "EPSG:3857", layer="chargers", kW=[150], name=["Mühle"])
    path = layer("all.gpkg", [A, C], layer="places", population=[300, 100])
    network = read_network(path)
    assert read_chargers(path, network) == [Charger(2, 150, name="Mühle")]
    with pytest.warns(EvlabWarning, match="estimate"):
        assert read_demand(path, network, trips=8).to_numpy().tolist() == [[1, 3, 4], [3, 1, 4]]
    with pytest.raises(InputError, match="no layer 'road'.*Did you mean 'roads'"):
        read_network(path, layer="road")
    with pytest.raises(InputError, match="is a line, but chargers are points"):
        read_chargers(path, network, layer="roads")
    scenario = load(write(tmp_path / "a.toml", 'network = "all.gpkg"\nchargers = "all.gpkg"'))
    assert load(scenario.save(tmp_path / "b.toml")) == scenario


def test_points_as_nodes(layer, tmp_path):
    nodes = layer("nodes.geojson", [A, B], "EPSG:25832", id=[7, 9], x=[1, 2])
    network = read_network(write(tmp_path / "arcs.csv", "from,to,time\n7,9,1"), nodes=nodes)
    assert network.geographic and network.y == pytest.approx([50, 50.009])


def test_a_zipped_or_partial_shapefile(layer, tmp_path):
    path = layer("a.shp", [[A, B]], time=[1])
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"roads/{part.name}")
    assert read_network(tmp_path / "b.zip") == read_network(path)
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match="needs a.dbf beside it"):
        read_network(path)


def test_geojson_as_people_save_it(need, tmp_path):
    need("pyogrio")
    line = {"type": "LineString", "coordinates": [[*A, 100], [*B, 120]]}
    features = [{"type": "Feature", "properties": {"time": "2 min"}, "geometry": g} for g in (line, None)]
    path = write(
        tmp_path / "a.json", json.dumps({"type": "FeatureCollection", "features": features}), "utf-16"
    )
    with pytest.warns(EvlabWarning, match=r"not lines \(1\) are left out"):
        assert read_network(path).time.tolist() == [2]


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson"])
def test_a_file_of_another_kind_is_not_handed_to_gdal(need, tmp_path, name):
    need("pyogrio")
    with pytest.raises(InputError, match="is not (a GeoPackage|a shapefile|JSON)"):
        read_network(write(tmp_path / name, "<OGRVRTDataSource/>"))


def test_limits_and_missing_libraries(layer, monkeypatch):
    path = layer("a.gpkg", [[A, B], [B, C]], time=[1, 1])
    monkeypatch.setattr(layers, "MOST_FEATURES", 1)
    with pytest.raises(InputError, match="more than 1 features"):
        read_network(path)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match="needs pyogrio: pip install"):
        read_network(path)


def test_a_table_in_the_crs_of_the_roads(layer, tmp_path):
    network = read_network(layer("a.gpkg", [[A, B], [B, C]], "EPSG:3857"), speed=50, two_way=True)
    path = write(tmp_path / "chargers.csv", "x,y,power\n890556,6447835,50")
    assert read_chargers(path, network, crs="EPSG:3857") == [Charger(2, 50)]
    with pytest.raises(InputError, match="give their crs"):
        read_chargers(path, network)


def test_uses_and_tags_count_in_a_layer_as_in_a_table(layer):
    path = layer("a.shp", [[A, B], [B, C]], time=[1, 9], allowed_us=["auto", "walk"], oneway=["B", "B"])
    with pytest.warns(EvlabWarning, match="cars may not use"):
        assert ends(read_network(path)) == [[1, 2], [2, 1]]
    path = layer("b.shp", [[A, B], [B, C]], fclass=["primary"] * 2, maxspeed=[60, 0], oneway=["B", "B"])
    with pytest.warns(EvlabWarning, match="1 of 2 roads have no speed"):
        assert read_network(path).time == pytest.approx([KM] * 4)


def test_no_feature_is_passed_over_for_the_spelling_of_its_type(need, tmp_path):
    need("pyogrio")
    features = [
        {"type": kind, "properties": {"time": 1}, "geometry": {"type": "LineString", "coordinates": line}}
        for kind, line in (("feature", [A, B]), ("Feature", [B, A]))
    ]
    assert len(read_network(write(tmp_path / "a.geojson", json.dumps({"features": features}))).time) == 2


def test_osmnxs_undirected_layer_needs_no_option(layer):
    columns = {"u": [1], "v": [2], "from": [2], "to": [1], "osmid": [7], "oneway": [True]}
    path = layer("a.shp", [[B, A]], **columns, length=[1001.0], travel_tim=[90.0])
    network = read_network(path)
    assert (ends(network), network.time[0], network.length[0]) == ([[2, 1]], 1.5, pytest.approx(1.001))
    assert set(files_of(path)) == set(path.parent.iterdir())


@pytest.mark.parametrize("options", [{}, {"columns": {"node": "fid"}}])
def test_a_primary_key_as_the_id_of_nodes(layer, options):
    layer("a.gpkg", [[B, A]], layer="roads", source=[2], target=[1], time=[4])
    network = read_network(layer("a.gpkg", [A, B], layer="nodes", name=["Alder", "Birch"]), **options)
    assert network.ids == (1, 2) and network.labels == ("Alder", "Birch")


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.zip"])
@pytest.mark.parametrize("odd", ["new!", "a;b", "x!y#1 ?"])
def test_paths_with_marks_that_addresses_use(layer, tmp_path, name, odd):
    expected = read_network(layer(name.replace("zip", "shp"), [[A, B]], time=[1]))
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(write(tmp_path / odd / f"{odd}a.zip", b""), "w") as archive:
        for part in parts:
            archive.write(part, part.name)
            part.rename(tmp_path / odd / (odd + part.name))
    assert read_network(tmp_path / odd / (odd + name)) == expected
