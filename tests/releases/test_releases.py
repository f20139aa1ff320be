"""A program written against a release keeps working. `surface.py` recorded each file in `releases`."""

import json
import re
from pathlib import Path

import pytest
import surface
from released_scenario import region

import evlab

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]
NOTEBOOKS = sorted(Path(__file__).parent.glob("*/*.ipynb"))


def released(part):
    for release in RELEASES:
        yield from ((key.split()[1], value) for key, value in release.items() if key.split()[0] == part)


def accepts(now, then):
    """Whether each call that suited the old parameters means the same under the new ones."""
    now, then = ([parameter for parameter in each if parameter[0] != "_"] for each in (now, then))
    positional = [parameter for parameter in then if " positional" in parameter]
    added = [parameter for parameter in now if parameter not in then]
    return (
        now[: len(positional)] == positional
        and all(parameter in now for parameter in then)
        and not any(parameter.endswith(" required") and " var_" not in parameter for parameter in added)
    )


def test_names_and_signatures():
    now = surface.signatures()
    assert not [name for name, _ in released("signatures") if name not in now]
    assert not {
        name: now[name] for name, then in released("signatures") if then and not accepts(now[name], then)
    }


@pytest.mark.parametrize("part", ["attributes", "columns", "notebooks", "flags"])
def test_nothing_is_lost(part):
    now = getattr(surface, part)()
    assert not {name: lost for name, then in released(part) if (lost := set(then) - set(now.get(name, ())))}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_all_that_a_copied_notebook_names_is_there(path):
    """A run takes only some of a notebook's branches, and these use names that are not public."""
    cells = json.loads(path.read_bytes())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    imported = {}
    for statement in re.findall(
        r"^(?:import evlab|from evlab\S* import (?:\([^)]*\)|.*))", code, re.MULTILINE
    ):
        exec(statement, imported)
    used = re.findall(r"\b(steps|wording)\.(\w+)", code)
    assert "evlab" in imported
    assert not [name for module, name in used if not hasattr(imported[module], name)]


def test_the_scenario_that_d332e8a_saved_opens_whole():
    assert evlab.load(Path(__file__).parent / "d332e8a" / "region.toml") == region()
