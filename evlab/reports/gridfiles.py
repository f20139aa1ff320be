"""Reading a grid from a TOML, JSON, YAML or CSV file."""

import csv
import io
import json
import os
import re
import tomllib
from collections.abc import Callable
from typing import Any

import yaml

from evlab.core.errors import InputError
from evlab.io.files import as_path, blaming, read_text
from evlab.io.tables.cells import readings, text_of
from evlab.reports.parameter_types import from_yaml
from evlab.sweeps.grid import Point, points_of


def _unique(pairs: list[tuple[str, Any]]) -> Point:
    names = [name for name, _ in pairs]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{twice!r} is given twice. Remove one.")
    return dict(pairs)


def _cell(text: str, delimiter: str) -> str:
    """A cell as it would be typed after `-p`. Between semicolons or tabs, 0,5 is a number."""
    found, unit = readings(text)
    if delimiter != "," and "," in text and list(found) == [","] and not unit:
        return repr(found[","])
    if delimiter == ";" and len(set(found.values())) > 1 and not unit:
        raise InputError(
            f"{text!r} may mean {found['.']:g} or {found[',']:g}. Drop the thousands mark, or add a decimal."
        )
    return text_of(text)


def _csv(text: str) -> list[Point]:
    """Read one point from each row. An empty cell leaves its parameter at the default."""
    stated = re.match(r'"?sep=(.)"?[,;\t]*\n', text)
    head = re.search(r"(?m)^(?!#|\"?sep=).*\w.*", text)
    delimiter = stated[1] if stated else max(",;\t|", key=(head[0] if head else "").count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    names: list[str] = []
    points = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        comment = re.match(r"#(\s|$)" if names else "#", "".join(cells[:1]))  # but #DIV/0! is a bad value
        if not any(cells) or comment or (stated and reader.line_num == 1):
            continue
        if not names:
            names = cells
            _unique([(name, None) for name in names if name])
            continue
        for position, cell in enumerate(cells):
            if cell and not any(names[position : position + 1]):
                raise InputError(
                    f"row {reader.line_num} has {cell!r} under no heading. The first row must name the "
                    f"parameters, and a value that holds {delimiter!r} needs quotes."
                )
        with blaming(f"row {reader.line_num}"):
            filled = [(name, cell) for name, cell in zip(names, cells, strict=False) if cell]
            points.append({name: _cell(cell, delimiter) for name, cell in filled})
    return points


def _yaml(text: str) -> Any:
    return from_yaml(yaml.compose(text))


def _json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_unique)


_READERS: dict[str, Callable[[str], Any]] = {
    ".toml": tomllib.loads,
    ".json": _json,
    ".yaml": _yaml,
    ".yml": _yaml,
    ".csv": _csv,
    ".tsv": _csv,
}


def read_grid(location: str | os.PathLike[str]) -> list[Point]:
    """The file's points: the product of its lists, its list of `points`, or its rows."""
    path = as_path(location)
    if (reader := _READERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: a grid file ends in {', '.join(_READERS)}.")
    text = read_text(path)
    with blaming(path):
        try:
            grid = reader(text)
        except InputError:
            raise
        except (ValueError, TypeError, RecursionError, csv.Error, yaml.YAMLError) as error:
            reason = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
            raise InputError(f"this is not valid {path.suffix[1:].upper()}: {reason}") from None
        listed = grid.get("points") if isinstance(grid, dict) else None
        if listed and isinstance(listed, list) and all(isinstance(point, dict) for point in listed):
            shared = {name: values for name, values in grid.items() if name != "points"}
            grid = [common | point for common in (points_of(shared) if shared else [{}]) for point in listed]
        return points_of({} if grid is None else grid)
