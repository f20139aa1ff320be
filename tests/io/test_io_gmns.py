import pytest
from io_files import write

from evlab import EvlabWarning, InputError, load, read_network
from evlab.io import files_of

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
TABLES = {
    "config": "dataset_name,short_length,long_length,speed,crs\nTown,foot,mile,mph,4326\n",
    "node": "node_id,x_coord,y_coord,zone_id,node_type\nn 1,0,0,7,centroid\n2,0,0.01,7,\n3,0,0.02,8,\n",
    "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,allowed_uses\n"
    'a,n 1,2,true,0.75,30,900,2,"walk, auto"\nb,2,3,false,0.8,60,,,\n',
    "demand": "o_zone_id,d_zone_id,volume\n7,8,100\n",
}


@pytest.fixture
def folder(tmp_path):
    def build(*swaps):
        for name, text in TABLES.items():
            for old, new in swaps:
                text = text.replace(old, new)
            write(tmp_path / f"{name}.csv", text)
        return tmp_path

    return build


def test_a_folder_is_a_scenario(folder):
    scenario = load(path := folder())
    network = scenario.network
    assert network.arcs[["source", "target"]].to_numpy().tolist() == [["n 1", 2], [2, 3], [3, 2]]
    assert network.time == pytest.approx([1.5, 0.8, 0.8])
    assert network.length[0] == pytest.approx(1.207008)
    assert network.capacity[0] == 1800 and network.geographic
    assert scenario.demand.to_numpy().tolist() == [["n 1", 3, 100]]
    assert set(files_of(path)) == set(path.iterdir())


def test_lengths_that_disagree_with_coordinates(folder):
    path = folder(("0.75", "3960"), ("0.8,", "4224,"))
    with pytest.warns(EvlabWarning, match="row 3, column 'length' .* disagree .* read in foot"):
        assert read_network(path).time == pytest.approx([1.5, 0.8, 0.8])
    assert read_network(path, length_unit="m").length[0] == pytest.approx(3.96)
    with pytest.raises(InputError, match="disagree .* Give length_unit"):
        read_network(folder(("0.75", "75"), ("0.8,", "80,")))


@pytest.mark.parametrize(
    ("swap", "message", "arcs"),
    [
        (("false", ""), "no 'directed' .* one-way", 2),
        (("walk, auto", "walk"), "row 2, column 'allowed_uses' .* left out", 2),
        (("900,2", "900,"), "no 'lanes' .* given one", 3),
    ],
)
def test_assumptions_are_said(folder, swap, message, arcs):
    with pytest.warns(EvlabWarning, match=message):
        assert len(read_network(folder(swap)).time) == arcs


@pytest.mark.parametrize(
    ("swap", "message"),
    [
        (("0.75,30", "0.75,0"), "link.csv, row 2, column 'free_speed'"),
        (("b,2,3", "b,2,4"), "link.csv, row 3, column 'to_node_id'"),
        (("centroid", ""), "demand.csv, row 2, column 'o_zone_id' .* centroid"),
        (("mph", "knots"), "config.csv, row 2, column 'speed'"),
    ],
)
def test_a_fault_names_its_row(folder, swap, message):
    with pytest.raises(InputError, match=message):
        load(folder(swap))


def test_elevations_are_in_the_short_unit(folder):
    path = folder(("node_type", "z_coord"), ("centroid", "0"), (",7,\n", ",7,100\n"), (",8,\n", ",8,100\n"))
    network = read_network(path, consumption=0, mass=1000)
    assert network.energy == pytest.approx([1000 * 9.80665 * 30.48 / 3.6e6 / 0.9, 0, 0])


@pytest.mark.parametrize(
    ("name", "arcs", "feet", "trips"),
    [("Lima", 6095, 277, 32041), ("Freeway_Interchange", 12, 2193.040865, 0)],
)
def test_public_folders(shared, name, arcs, feet, trips):
    with pytest.warns(EvlabWarning) as said:
        scenario = load(shared / "data/gmns" / name)
    assert any("disagree" in str(warning.message) for warning in said)
    assert (len(scenario.network.time), scenario.rates.sum()) == (arcs, trips)
    assert scenario.network.length[0] == pytest.approx(feet * 0.0003048)
