"""Finding a notebook, bundled or the user's own, and reading it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError, did_you_mean
from evlab.io.files import read_text
from evlab.sweeps.sources import PACKAGE

SUBFOLDER = "notebooks"  # where `evlab init` puts the user's copies


def bundled() -> list[Path]:
    """The notebooks that come with evlab: inside the package in a wheel, beside it in a checkout."""
    inside = PACKAGE / "notebooks"
    return sorted((inside if inside.is_dir() else PACKAGE.parent / "notebooks").glob("*.ipynb"))


def number_of(path: Path) -> int | None:
    """The number that a notebook's name begins with."""
    prefix = path.stem.partition("_")[0]
    return int(prefix) if prefix.isdecimal() else None


def _aliases(path: Path) -> list[str]:
    if (number := number_of(path)) is None:
        return [path.stem, path.name]
    return [path.stem, path.name, *path.stem.split("_", 1), str(number)]


def find(notebook: str | int | os.PathLike[str]) -> Path:
    """A file by its path, or else a bundled notebook by its name, with or without number, or its number.

    A path may leave out the subfolder in which `evlab init` puts its copies.
    """
    name = str(notebook)
    path = Path(name).expanduser()
    for guess in (path, path.parent / SUBFOLDER / path.name):
        if path.suffix == ".ipynb" and os.path.isfile(guess):
            return guess.absolute()
    known = {alias: each for each in bundled() for alias in _aliases(each)}
    if name in known:
        return known[name]
    for guess in (path, Path(f"{path}.ipynb")):
        if os.path.isfile(guess):
            return guess.absolute()
    nearby = [str(each) for each in path.parent.glob("*.ipynb")]
    raise InputError(
        f"There is no notebook {name!r}.{did_you_mean(name, [*known, *nearby])} Give the path of an .ipynb "
        f"file, or a bundled name: {', '.join(each.stem for each in bundled())}."
    )


@dataclass(frozen=True)
class Notebook:
    """A notebook without its outputs."""

    path: Path
    content: dict[str, Any]

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def is_bundled(self) -> bool:
        return self.path in bundled()

    @property
    def runs_alone(self) -> bool:
        return bool(self.content["metadata"].get("evlab", {}).get("alone"))

    def sources(self, kind: str) -> list[str]:
        return [cell["source"] for cell in self.content["cells"] if cell["cell_type"] == kind]


def read(path: Path) -> Notebook:
    """Read a notebook as plain JSON, since importing nbformat takes seconds and would delay every error."""
    text = read_text(path)
    try:
        content = json.loads(text)
        language = content["metadata"].get("kernelspec", {}).get("language", "python").lower()
        cells = [_stripped(cell) for cell in content["cells"] if "injected-parameters" not in tags_of(cell)]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        reason = error if isinstance(error, ValueError) else "it lacks the cells of format 4"
        raise InputError(f"{path} is not a Jupyter notebook: {reason}.") from None
    if language != "python":
        raise InputError(f"{path} is written in {language}, and evlab runs only Python.")
    metadata = {
        key: value for key, value in content["metadata"].items() if key not in ("papermill", "widgets")
    }
    cells = [cell | {"id": f"cell-{n}"} for n, cell in enumerate(cells, start=1)]
    return Notebook(path, {"nbformat": 4, "nbformat_minor": 5, "metadata": metadata, "cells": cells})


def tags_of(cell: Any) -> list[str]:
    return cell.get("metadata", {}).get("tags", [])


def _stripped(cell: Any) -> dict[str, Any]:
    blank: dict[str, Any] = {"outputs": [], "execution_count": None} if cell["cell_type"] == "code" else {}
    return {"metadata": {}} | cell | {"source": "".join(cell["source"])} | blank
