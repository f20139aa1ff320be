"""The quick ways through regular files give what the tolerant ones give: values, warnings and errors."""

import random
import warnings

import numpy as np
import pytest
from io_files import write

from evlab import InputError, read_network
from evlab.io import read_demand
from evlab.io.formats import tntp
from evlab.io.tables import reading

ODD = ["", " 7 ", "007", "+7", "-0", "7.0", ".5", "5.", "1e-05", "1e400", "inf", "nan", "NA", "True", "-3"]
ODD += ["1.234", '"1,234"', '"a\nb"', '"7"', 'a"b', '"open', "# c", "Total", "2 h", "٣", "9" * 20, "é", "\t"]
ODD += ["9007199254740993", "0.30000000000000004", "1_0", "0x1", "1,2", "1;2", "from"]


def outcome(read, path):
    with warnings.catch_warnings(record=True, action="always") as seen:
        try:
            frame = read(path)
            found = {name: list(map(repr, column.tolist())) for name, column in frame.items()}
        except InputError as error:
            found = str(error)
    return found, [str(each.message) for each in seen]


@pytest.mark.parametrize("cell", ODD)
def test_tables(tmp_path, monkeypatch, cell):
    draw = random.Random(cell)
    for column in range(5):
        mark = draw.choice(",,;\t")
        rows = [["from", "to", "time", "capacity", "note"]]
        stem = draw.choice(["", "N"])
        rows += [[f"{stem}{n}", f"{stem}{n + 1}", f"{n}.125", "900", str(n / 2)] for n in range(1, 5)]
        rows[draw.randint(1, 4)][column] = cell
        path = write(tmp_path / "a.csv", "".join(mark.join(row) + "\n" for row in rows))
        found = []
        for fewest in (1, 100):
            monkeypatch.setattr(reading, "FEWEST_QUICK_ROWS", fewest)
            found.append(outcome(lambda path: read_network(path).arcs, path))
        assert found[0] == found[1], rows


def test_a_clean_table_takes_the_quick_way(tmp_path, monkeypatch):
    times = np.random.default_rng(0).lognormal(0, 3, 3000).tolist()
    rows = "".join(f"{n},{n + 1},{time!r}\n" for n, time in enumerate(times))
    monkeypatch.delattr(reading, "_any_body")
    assert read_network(write(tmp_path / "a.csv", "from,to,time\n" + rows)).time.tolist() == times


@pytest.mark.parametrize("cell", [*ODD, "4", "4; 9", "4 5", "4\t.5", "4 : 5", "4 ~ 5", "4\nOrigin"])
def test_trips(tmp_path, monkeypatch, cell):
    for cells in ((cell, 2, 5), (1, cell, 5), (1, 2, cell)):
        text = "<TOTAL OD FLOW> 12\n\nOrigin {}\n {} : {};\t3 : 0.0;\n\nOrigin 2\n1 : 7\n".format(*cells)
        path = write(tmp_path / "a_trips.tntp", text)
        quick = outcome(read_demand, path)
        with monkeypatch.context() as patch:
            patch.setattr(tntp, "_regular_trips", lambda path: None)
            assert quick == outcome(read_demand, path), cells


@pytest.mark.parametrize("cell", ODD)
def test_links(tmp_path, monkeypatch, cell):
    for column in (1, 4, 9):
        row = ["2", "3", "900", "5", "6.5", "0.15", "4", "50", "0", "1"]
        row[column] = cell
        path = write(tmp_path / "a_net.tntp", "1 2 900 5 6 0.15 4 50 0 1 ;\n" + "\t".join(row) + "\t;\n")
        found = []
        for fewest in (1, 100):
            monkeypatch.setattr(tntp, "FEWEST_QUICK_ROWS", fewest)
            found.append(outcome(lambda path: read_network(path).arcs, path))
        assert found[0] == found[1], row


def test_clean_trips_take_the_quick_way(tmp_path, monkeypatch):
    monkeypatch.delattr(tntp, "_any_trips")
    path = write(tmp_path / "a_trips.tntp", "<END OF METADATA>\nOrigin 1\n2 : 5.5; 3 : 0;\n")
    assert read_demand(path).values.tolist() == [[1, 2, 5.5]]
