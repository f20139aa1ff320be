"""Turning a notebook and its parameters into a job: where it runs, and which files it reads."""

import os
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from evlab.core.errors import InputError, number
from evlab.reports.catalog import Notebook
from evlab.reports.executing import Job
from evlab.reports.parameter_types import source_of
from evlab.reports.parameters import checked, declared, warn_of_derived
from evlab.sweeps.inputs import DATA_SUFFIXES, files_in, files_named, map_paths, pack, relative
from evlab.sweeps.sources import imported_names, module_files

NARROWEST, WIDEST = 50, 500  # millimetres
_QUOTED = re.compile(r"""(?=["']([^"'\n]{1,200})["'])""")
_PICTURE = re.compile(r"""[("'<]([^()"'<\n]{1,200}\.(?:png|jpe?g|gif|svg))""", re.IGNORECASE)


def _is_path(value: Any) -> bool:
    """Whether a parameter's text means a file in the caller's folder, even one that is missing."""
    return (
        isinstance(value, os.PathLike)
        or bool(files_named(value, Path.cwd()))
        or value.lower().endswith(DATA_SUFFIXES)
        or os.path.isdir(os.path.dirname(value))
    )


def _shortened(value: Any) -> str:
    return Path(value).name if os.path.isabs(value) else os.fspath(value)


def as_shown(value: Any) -> Any:
    """A parameter as a report shows it, with an absolute path cut to its last name."""
    return map_paths(value, _shortened)


def job_for(notebook: Notebook, given: Mapping[str, Any], figure_width: float | None = None) -> Job:
    """Make a job. A user's notebook runs in its own folder, as in JupyterLab, and a bundled one here."""
    parameters = checked(notebook, given)
    warn_of_derived(notebook, parameters)
    if figure_width is not None and not NARROWEST <= number("figure_width", figure_width) <= WIDEST:
        raise InputError(f"figure_width is in millimetres, from {NARROWEST} to {WIDEST}, not {figure_width}.")
    here = Path.cwd()
    folder = here if notebook.is_bundled else Path(os.path.realpath(notebook.path.parent))
    private = [str(here), tempfile.gettempdir()]

    def from_folder(value: Any) -> Any:
        if os.path.isabs(value):
            private.append(os.path.dirname(value))
        elif folder != here and _is_path(value) and not os.fspath(value).startswith("~"):
            return type(value)(relative(here / value, folder))
        return value

    shown = {name: parameter.default for name, parameter in declared(notebook).items()}
    shown |= {name: source_of(as_shown(value)) for name, value in parameters.items()}
    parameters = map_paths(parameters, from_folder)
    home = notebook.path.parent
    return Job(
        notebook.name,
        notebook.content,
        parameters,
        shown,
        folder,
        home,
        tuple(private),
        figure_width=figure_width,
    )


def files_of_notebook(notebook: Notebook, folder: Path) -> list[Path]:
    """The data, templates and pictures that a notebook names, and the user's modules that it imports."""
    code = "\n".join(notebook.sources("code"))
    names = [text for text in _QUOTED.findall(code) if text.lower().endswith((*DATA_SUFFIXES, ".jinja"))]
    pictures = _PICTURE.findall("\n".join(notebook.sources("markdown")))
    names += [*pictures, *map(unquote, pictures)]
    return files_in(names, folder) + module_files(imported_names(code), folder)


def packed(job: Job, files: list[Path], folder: Path) -> Job:
    """The job with its files inside it, for a machine that shares no disk."""
    parameters, parcel = pack(dict(job.parameters), files, folder)
    return replace(job, parameters=parameters, place=parcel, home=None)
