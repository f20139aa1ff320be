import pandas as pd
import pytest
from io_files import write

from evlab import EvlabWarning, InputError, Network, read_network
from evlab.io import files, read_demand
from evlab.io.tables import reading

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")

CLEAN = "source,target,time,length,capacity\nZürich,007,1.5,2,1800\n007,NA,3,0.25,\nNA,12,4,1250.5,900\n"
NETWORK = Network(
    {
        "source": ["Zürich", "007", "NA"],
        "target": ["007", "NA", 12],
        "time": [1.5, 3, 4],
        "length": [2, 0.25, 1250.5],
        "capacity": [1800, None, 900],
    }
)
HEADINGS, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_network(write(tmp_path / "arcs.csv", content), **options)


SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "  "),
    "semicolons": EUROPEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "european thousands": EUROPEAN.replace("1800", "1.800").replace("1250", "1.250"),
    "thousands": CLEAN.replace("1800", '"1,800"').replace("1250.5", "1 250.5"),
    "padding": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "synonyms": " From ,TO,Free-Flow Time,Distance,Capacity\n" + BODY,
    "tntp names": "init_node,term_node,free_flow_time,length,capacity\n" + BODY,
    "units": "source,target,Time (min),length_km,capacity [veh/h]\n" + BODY,
    "row of units": f"{HEADINGS}\n,,min,km,veh/h\n{BODY}",
    "units in cells": CLEAN.replace("0.25", "250 m"),
    "title": 'Roads, 2024\n"From the survey"\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n# checked\n"),
    "repeated headings": CLEAN.replace("\nNA", f"\n{HEADINGS}\nNA"),
    "pandas index": NETWORK.arcs.to_csv(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert read(SAVED[form]) == NETWORK


def test_a_code_page_is_assumed_aloud_or_asked_for(read):
    with pytest.warns(EvlabWarning, match="Windows-1252.*Zürich"):
        assert read(CLEAN.encode("cp1252")) == NETWORK
    cyrillic = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    with pytest.raises(InputError, match="row 2 is not UTF-8.*encoding"):
        read(cyrillic)
    assert read(cyrillic, encoding="cp1251").ids[0] == "Москва"


def test_a_row_of_totals_is_left_out_aloud(read):
    with pytest.warns(EvlabWarning, match="row 5 .* totals"):
        assert read(CLEAN + "Total,,8.5,1252.75,\n") == NETWORK


def test_units_are_converted(read):
    by_heading = read("from,to,time (h),Length in miles,energy_Wh\n1,2,0.5,10,-300\n")
    by_option = read("from,to,time,length,energy\n1,2,50,10,-0.3\n", time_unit="0.01 h", length_unit="mi")
    for network in (by_heading, by_option):
        assert [*network.time, *network.length, *network.energy] == pytest.approx([30, 16.09344, -0.3])


def test_times_come_from_speeds_where_they_are_missing(read):
    network = read("from,to,time,km,speed (mph)\n1,2,7,5,\n2,3,,16.09344,60\n3,4,,10,\n", speed=30)
    assert network.time == pytest.approx([7, 10, 20])


def test_a_two_way_road_is_followed_by_its_way_back(read):
    network = read("from,to,time,two way\nA,B,1,yes\nB,C,2,no\nC,D,3,\n", two_way=True)
    assert (network.arcs["source"] + network.arcs["target"]).tolist() == ["AB", "BA", "BC", "CD", "DC"]


def test_ids_agree_between_tables(read, tmp_path):
    network = read("from,to,time\n1,2,1\n2,A,1\nA,'s-Hertogenbosch,1\n2,90071992547409931234,1\n")
    assert network.ids == (1, 2, "A", "'s-Hertogenbosch", 90071992547409931234)
    for rows in ("1,2,5", "1.0,2.0,5"):
        path = write(tmp_path / "demand.csv", f"from,to,trips\n{rows}\n")
        assert read_demand(path).to_numpy().tolist() == [[1, 2, 5]]
    assert read_demand(path, Network([("1", "2", 1)]))["origin"].tolist() == ["1"]


def test_a_number_with_two_meanings_needs_a_decimal_mark(read):
    table = "from;to;time;capacity\n1;2;3;1.800\n"
    with pytest.raises(InputError, match=r"row 2, column 'capacity' is '1.800', which may mean 1.8 or 1800"):
        read(table)
    assert [read(table, decimal=mark).capacity[0] for mark in ",."] == [1800, 1.8]
    with pytest.warns(EvlabWarning, match="comma is taken as decimal"):
        assert read("from;to;time\n1;2;1,125\n").time[0] == 1.125


def test_other_columns_are_kept_and_a_misspelt_one_is_pointed_out(read):
    with pytest.warns(EvlabWarning, match="'capcity' is not used. Did you mean 'capacity'"):
        arcs = read("from,to,time,capcity,road\n1,2,3,900,A1\n").arcs
    assert arcs.loc[0, ["capcity", "road"]].tolist() == [900, "A1"]


def test_nodes_and_frames(read, tmp_path):
    nodes = write(tmp_path / "nodes.csv", "ID,Lon,Lat,Thru\n1,8,47,no\n2,9,47,\n")
    network = read("from,to,time\n1,2,3\n", nodes=nodes)
    assert network.geographic and network.through.tolist() == [False, True]
    assert read_network(pd.DataFrame({"From": [1], "To": [2], "seconds": [180]}), nodes=nodes) == network
    with pytest.raises(InputError, match="arcs.csv, row 2, column 'to' is '3', but the table of nodes"):
        read("from,to,time\n1,3,3\n", nodes=nodes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nfrom,to,Time\n1,2,3\n\n2,3,slow\n", "row 6, column 'Time' is 'slow'"),
        ('from,to,time,note\n1,2,3,"two\nlines"\n2,3,-1,\n', "row 4, column 'time' is '-1'"),
        ("from,to,time\n1,,3\n", "row 2, column 'to' is empty"),
        ("from,to,time\n1,2,\n", "row 2, column 'time' is empty"),
        ("from,to,time\n1,2,1e999\n", "row 2, column 'time' .* finite"),
        ("from,to,time,capacity\n1,2,3,0\n", "row 2, column 'capacity' .* Leave it empty"),
        ("from,to,time,capacity\n1,2,3,#N/A\n", "row 2, column 'capacity' is '#N/A'"),
        ('from,to,time\n1,2,"1,200"\n', "row 2, column 'time' .* may mean"),
        ("from,to,time\n1,2,3,5\n", "row 2 has '5' beyond the last heading"),
        ('from,to,time\n1,2,3\n"2,3,4\n3,4,5\n', "row 3 has a quotation mark"),
        ("from,to,time (days)\n1,2,3\n", r"column 'time \(days\)': 'days' is not a unit of time"),
        ("from,to,time,Time\n1,2,3,4\n", "both mean time"),
        ("from,to,length\n1,2,3\n", "needs a column 'time' or 'speed'"),
        ("sorce,target,time\n1,2,3\n", "row 1 needs a column 'source'.* 'sorce'"),
        ("from,to,time,energy\n1,2,3,-2\n2,1,3,1\n", "gains 1 kWh"),
        ("from,to,time\n", "holds no arcs"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
    ],
)
def test_a_fault_is_named_by_file_row_and_column(read, content, message):
    with pytest.raises(InputError, match=f"arcs.csv.*{message}"):
        read(content)


def test_wrong_arguments(read, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'length_unit'"):
        read(CLEAN, lenght_unit="mi")
    with pytest.raises(InputError, match="heading says h, but the unit given is s"):
        read("from,to,time (h)\n1,2,3\n", time_unit="s")
    with pytest.raises(InputError, match="no such file. Did you mean 'arcs.csv'"):
        read_network(tmp_path / "arc.csv")
    with pytest.raises(InputError, match="path of a file, not int"):
        read_network(3)


def test_size_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(InputError, match="above the limit of 256 MB"):
        read_network(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="more than 20,000 columns"):
        read("from,to,time" + ",x" * 30_000)
    monkeypatch.setattr(reading, "MOST_CELLS", 1000)
    with pytest.raises(InputError, match="1,000 cells"):
        read("from,to,time" + ",x" * 100 + "\n1,2,3" * 100)
