import csv
import zipfile

import openpyxl
import pandas as pd
import pytest
from io_files import write, write_book

from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Vehicle, load, read_network
from evlab.io import files_of, write_table

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
ARCS = [["Roads"], [], ["From", "To", "Time (min)", "Length"], [1, "007", 1.234, 2], ["007", "NA", "2,5", 3]]
SHEET = "xl/worksheets/sheet1.xml"


def edited(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content) if name == part else content)
    return path


def test_a_workbook_is_a_whole_scenario(tmp_path):
    path = write_book(
        tmp_path / "town.xlsx",
        Demand=[[None, 1, "NA"], [1, None, 40], ["NA", 0, 0]],
        Links=ARCS,
        Nodes=[["node"], ["NA"], ["007"], [1]],
        Chargers=[["node", "kW", "plugs"], ["007", 50, 2]],
        Vehicles=[["battery", "initial", "consumption"], [60, 0.5, 0.2]],
    )
    book = openpyxl.load_workbook(path)
    book["Vehicles"]["B2"].number_format = "0%"
    book["Chargers"]["A2"].value, book["Chargers"]["A2"].number_format = 7, "000"
    book.save(path)
    arcs = {"source": [1, "007"], "target": ["007", "NA"], "time": [1.234, 2.5], "length": [2, 3]}
    network = Network(arcs, {"node": ["NA", "007", 1]})
    fleet, chargers = [Vehicle(60, 30, consumption=0.2)], [Charger("007", 50, plugs=2)]
    assert load(path) == Scenario(network, [(1, "NA", 40)], fleet, chargers, name="town")
    assert files_of(path) == [path]


def test_the_sheet_is_found_or_asked_for(tmp_path):
    path = write_book(tmp_path / "a.xlsx", Notes=[["hello"]], Before=ARCS, After=ARCS[:-1])
    with pytest.raises(InputError, match="'Before', 'After'. Give the sheet"):
        read_network(path)
    assert len(read_network(path, sheet="after").arcs) == 1
    with pytest.raises(InputError, match="Did you mean 'After'"):
        read_network(path, sheet="Aftr")
    with pytest.warns(EvlabWarning, match="'demnad'"):
        load(write_book(path, arcs=ARCS, demnad=[["from", "to", "trips"]]))


def test_a_fault_names_sheet_row_and_column(tmp_path):
    with pytest.raises(InputError, match=r"a.xlsx, sheet 'arcs', row 6, column 'Time \(min\)' is 'slow'"):
        read_network(write_book(tmp_path / "a.xlsx", arcs=[*ARCS, [1, 2, "slow"]]))


def test_a_formula_gives_its_saved_value(tmp_path):
    path = write_book(tmp_path / "a.xlsx", arcs=[["from", "to", "time", "capacity"], [1, 2, 3, "=2*900"]])
    with pytest.raises(InputError, match="row 2, column D is a formula with no saved value"):
        read_network(path)
    edited(path, SHEET, lambda xml: xml.replace(b"<v />", b"<v></v>").replace(b"<v></v>", b"<v>1800</v>"))
    assert read_network(path).capacity[0] == 1800


FAR_CELLS = b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (n, n) for n in range(9, 999))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 2**24, "unpacks to more than"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY a "aaaa">]>' + xml, "declares XML entities"),
        (lambda xml: xml.replace(b"</sheetData>", FAR_CELLS + b"</sheetData>"), "too many cells"),
        (lambda xml: xml.replace(b'<row r="5"', b'<row r="99999999999"'), "too many cells"),
        (lambda xml: xml[:-200], "cannot be read as a workbook"),
    ],
)
def test_bombs_and_damage_are_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read_network(edited(write_book(tmp_path / "a.xlsx", arcs=ARCS), SHEET, change))


def test_an_old_workbook_is_refused_with_the_mend(tmp_path):
    with pytest.raises(InputError, match="Save it as .xlsx"):
        read_network(write(tmp_path / "a.xls", b"\xd0\xcf\x11\xe0" + bytes(500)))


FORMULAS = pd.DataFrame({"=name": ["=1+1", "+1", "-x", "@a", " =b", "plain"], "kwh": -0.5})


def test_text_stays_text_in_a_csv(tmp_path):
    with write_table(FORMULAS, tmp_path / "new" / "a.csv").open(newline="") as file:
        names, numbers = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "'+1", "'-x", "'@a", "' =b", "plain")
    assert set(numbers) == {"kwh", "-0.5"}


def test_text_stays_text_in_a_workbook(tmp_path):
    names, numbers = openpyxl.load_workbook(write_table(FORMULAS, tmp_path / "a.xlsx")).active.columns
    assert [(cell.value, cell.data_type) for cell in names] == [
        (v, "s") for v in ["=name", *FORMULAS["=name"]]
    ]
    assert numbers[1].value == -0.5


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_a_written_table_reads_back(tmp_path, suffix):
    network = Network([("=A", "007", 0.1), ("007", -3, 2)])
    assert read_network(write_table(network.arcs, tmp_path / f"arcs{suffix}")) == network


def test_an_index_with_labels_is_written(tmp_path):
    frame = pd.DataFrame({"flow": [1]}, index=pd.Index(["=A"], name="node"))
    assert write_table(frame, tmp_path / "a.csv").read_text() == "node,flow\n'=A,1\n"
    with pytest.raises(InputError, match=".csv, .tsv or .xlsx"):
        write_table(frame, tmp_path / "a.pkl")
