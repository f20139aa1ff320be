"""Finding a notebook, bundled or the user's own, and reading it."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evlab.errors import InputError, did_you_mean
from evlab.io.files import read_text
from evlab.sweeps.sources import PACKAGE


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
    """A file by its path, or else a bundled notebook by its name, with or without number, or its number."""
    name = str(notebook)
    path = Path(name).expanduser()
    if path.suffix == ".ipynb" and os.path.isfile(path):
        return path.absolute()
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
    content: Any

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def is_bundled(self) -> bool:
        return self.path in bundled()

    @property
    def runs_alone(self) -> bool:
        return bool(self.content.metadata.get("evlab", {}).get("alone"))

    def sources(self, kind: str) -> list[str]:
        return [cell.source for cell in self.content.cells if cell.cell_type == kind]


def read(path: Path) -> Notebook:
    import nbformat.validator

    text = read_text(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # cells without ids are mended here
            content = nbformat.v4.upgrade(nbformat.convert(nbformat.reader.reads(text), 4))
            content = nbformat.validator.normalize(content)[1]
        cells = [cell for cell in content.cells if "injected-parameters" not in cell.metadata.get("tags", ())]
    except Exception as error:  # nbformat raises whatever the damage leads to
        raise InputError(f"{path} is not a Jupyter notebook: {str(error)[:120]}") from None
    language = content.metadata.get("kernelspec", {}).get("language", "python")
    if language.lower() != "python":
        raise InputError(f"{path} is written in {language}, and evlab runs only Python.")
    for cell in cells:
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
    content.cells = cells
    for stale in ("papermill", "widgets"):
        content.metadata.pop(stale, None)
    return Notebook(path, content)
