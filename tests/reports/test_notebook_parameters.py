import math
from pathlib import Path

import numpy as np
import pytest
from notebook_kit import write_notebook

from evlab import InputError
from evlab.reports import catalog
from evlab.reports.gridfiles import read_grid
from evlab.reports.parameter_types import source_of
from evlab.reports.parameters import checked


def fitted(tmp_path, declaration, value):
    path = write_notebook(tmp_path / "n.ipynb", parameters=f"%matplotlib inline\n{declaration}")
    return checked(catalog.read(path), {"x": value})["x"]


@pytest.mark.parametrize(
    ("declaration", "given", "expected"),
    [
        ("x = True", "false", False),
        ("x = True", np.False_, False),
        ("x = 1", "1e3", 1000),
        ("x = 1", np.int64(4), 4),
        ("x = 0.0", "1e-4", 1e-4),
        ("x = 0.0", "2", 2.0),
        ("x = 0.0", "inf", math.inf),
        ("x = 0.0", np.float32(0.5), 0.5),
        ("x = [1, 2]", "[3,0.5]", [3, 0.5]),
        ("x = [0.1]", np.array([1, 2]), [1.0, 2.0]),
        ("x = ['a']", "[user, no]", ["user", "no"]),
        ("x = (1, 2)", "[3]", (3,)),
        ("x = {'a': 1}", "{b: 1e-4}", {"b": 1e-4}),
        ("x = ''", "1e-4", "1e-4"),
        ("x = ''", "it's \\ {a}", "it's \\ {a}"),
        ("x: str = ''", Path("a.toml"), "a.toml"),
        ("x = Path('a')", "b/c", Path("b/c")),
        ("x: float | None = None", "none", None),
        ("x: Optional[float] = None", "3", 3.0),
        ("x: float = 1", "1.5", 1.5),
        ("x: int | str = 'A'", "7", 7),
        ("x: int | str = 'A'", "007", "007"),
        ("x: Literal['user', 'system'] = 'user'", "system", "system"),
        ("x = None", "[1, true]", [1, True]),
        ("x: evlab.Node = 1", "A", "A"),
        ("y, x = 1, 2.0", "3", 3.0),
    ],
)
def test_a_value_is_fitted_to_its_parameter(tmp_path, declaration, given, expected):
    value = fitted(tmp_path, declaration, given)
    assert repr(value) == repr(expected)
    assert repr(eval(source_of(value))) == repr(expected)


@pytest.mark.parametrize(
    ("declaration", "given"),
    [
        ("x = True", "maybe"),
        ("x = 1", "true"),
        ("x = 1", "inf"),
        ("x = 1.0", "nan"),
        ("x = 1.0", "1,5"),
        ("x = 1.0", None),
        ("x = ''", 3),
        ("x = [1]", "3"),
        ("x = [1]", "[1, a]"),
        ("x = [1]", "[1,"),
        ("x: list[int] = []", "[1.5]"),
        ("x: tuple[int, int] = (1, 2)", "[1]"),
        ("x: Literal['user'] = 'user'", "usr"),
        ("x = None", object()),
    ],
)
def test_an_ill_typed_value_is_refused(tmp_path, declaration, given):
    with pytest.raises(InputError, match="n: x must be"):
        fitted(tmp_path, declaration, given)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.toml", b"gap = [1e-4, 0.5]\nnode = 'no'"),
        ("g.toml", b"node = 'no'\n[[points]]\ngap = 1e-4\n[[points]]\ngap = 0.5"),
        ("g.json", b'\xef\xbb\xbf{"gap": [1e-4, 0.5], "node": ["no"]}'),
        ("g.json", b'[{"gap": 1e-4, "node": "no"}, {"gap": 0.5, "node": "no"}]'),
        ("g.yaml", b"gap: [1e-4, .5]\nnode: no"),
        ("g.csv", b"gap, node\r\n1e-4, no\r\n\r\n0.5,no,\r\n"),
        ("g.CSV", "sep=;\ngap;node\n0,0001;no\n0,5;no\n;\n".encode("utf-16")),
    ],
)
def test_every_grid_format_gives_the_same_points(tmp_path, name, content):
    notebook = catalog.read(write_notebook(tmp_path / "n.ipynb", parameters="gap = 0.0\nnode = ''"))
    (tmp_path / name).write_bytes(content)
    points = [checked(notebook, point) for point in read_grid(tmp_path / name)]
    assert points == [{"gap": 1e-4, "node": "no"}, {"gap": 0.5, "node": "no"}]


def test_a_spreadsheet_error_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "g.csv").write_text("#made in a sheet\na\n# later\n#DIV/0!\n")
    assert read_grid(tmp_path / "g.csv") == [{"a": "#DIV/0!"}]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.toml", "a = [1,", "not valid TOML"),
        ("g.toml", "a = []", "no values for 'a'"),
        ("g.json", '{"a": 1, "a": 2}', "twice"),
        ("g.json", "[1, 2]", "a dict of lists"),
        ("g.yaml", "a: 1\na: 2", "twice"),
        ("g.yaml", "", "empty"),
        ("g.csv", "a\n0,5", "row 2 has '5' under no heading"),
        ("g.csv", "a;b\n2.000;1", "row 2: '2.000' may mean 2 or 2000"),
        ("g.csv", "a,a\n1,2", "twice"),
        ("g.csv", "a,b\n", "empty"),
        ("g.txt", "", "ends in .toml"),
    ],
)
def test_a_bad_grid_file_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_grid(tmp_path / name)
