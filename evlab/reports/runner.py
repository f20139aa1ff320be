"""Running one notebook, or all those that reproduce the paper."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.core.errors import EvlabWarning, Infeasible, InputError
from evlab.io.replacing import writable_folder
from evlab.reports import catalog
from evlab.reports.executing import Failure, Job, Report, execute
from evlab.reports.jobs import files_of_notebook, job_for, packed
from evlab.reports.publishing import copy_figures, index_files, publish, scorecard_of
from evlab.sweeps.dispatch import checked_workers, dispatch
from evlab.sweeps.inputs import files_in
from evlab.sweeps.processes import cores

Folder = str | os.PathLike[str]
MOST_AT_ONCE = 4  # each notebook's kernel holds some hundreds of MB


class NotebookError(RuntimeError):
    """A notebook failed. The message names it and the cell, and gives the cell's traceback."""


def error_of(name: str, failure: Failure) -> Exception:
    """The exception to raise for a failed cell. evlab's own errors keep their type, and need no traceback."""
    for kind in (InputError, Infeasible):
        if failure.kind == kind.__name__:
            return kind(f"{name}, {failure.where}: {failure.message}")
    explained = failure.kind in ("SolverError", "TimeLimit") or not failure.traceback
    details = "" if explained else f"\n\n{failure.traceback}"
    return NotebookError(f"{name}, {failure.where}: {failure.kind}: {failure.message}{details}")


def pass_on(messages: Iterable[str]) -> None:
    """Repeat a notebook's warnings to the caller, who may never open the report."""
    for message in dict.fromkeys(messages):
        warnings.warn(message, EvlabWarning, stacklevel=3)


def _reports(jobs: Sequence[Job], workers: int | None, scheduler: Any = None) -> Iterator[Report]:
    """Yield the reports as they finish. The first failure stops the rest."""
    with dispatch(execute, jobs, workers, scheduler) as answers:
        for position, (result, error) in answers:
            if error is not None:
                raise NotebookError(f"{jobs[position].name} could not be run: {error}")
            pass_on(result.warnings)
            if isinstance(result, Failure):
                raise error_of(jobs[position].name, result)
            yield result


def run(
    notebook: str | int | os.PathLike[str],
    parameters: Mapping[str, Any] | None = None,
    *,
    out: Folder = "reports",
    scheduler: Any = None,
    figure_width: float | None = None,
) -> Path:
    """Execute a notebook and write its report. A failed run writes nothing.

    Each `EvlabWarning` that a cell gives is repeated to the caller.

    Args:
        notebook: A path, or a bundled notebook's name, with or without its number, or its number.
        parameters: Values for the names in its `parameters` cell. Relative paths start at the working folder.
        out: The folder for the report, the executed notebook, and its figures and tables.
        scheduler: A Dask scheduler's address, or a Dask client, to run it on.
        figure_width: The width of a journal's column in millimetres, such as 88. Each figure is then laid out
            again at that width, with type of 7 points, and saved as PDF and SVG.

    Returns:
        The path of the report, an HTML file.

    Raises:
        InputError: A parameter is unknown or ill-typed, or a cell raised this error.
        Infeasible: A cell raised this error.
        NotebookError: A cell failed in any other way.

    >>> run("networks", {"q": 3}).name  # doctest: +SKIP
    '01_networks.html'
    """
    source = catalog.read(catalog.find(notebook))
    job = job_for(source, {} if parameters is None else parameters, figure_width)
    folder = writable_folder("out", out)
    if (folder / "executed" / f"{job.name}.ipynb").resolve() == source.path.resolve():
        raise InputError(f"The run would overwrite {source.path.name} itself. Give another out folder.")
    if scheduler is not None and isinstance(job.place, Path):
        files = files_of_notebook(source, job.place) + files_in(dict(job.parameters), job.place)
        job = packed(job, files, job.place)
    publish(folder, list(_reports([job], 1, scheduler)))
    return folder / f"{job.name}.html"


def reproduce(
    out: Folder = "reports",
    *,
    figures: Folder | None = None,
    workers: int | None = None,
    progress: bool = True,
    figure_width: float | None = None,
) -> pd.DataFrame:
    """Run the bundled notebooks numbered from 01, and write their reports and `index.html`.

    Nothing is written unless every notebook succeeds.

    Args:
        out: The folder to write.
        figures: A folder that also gets a copy of every PNG figure and CSV table.
        workers: How many notebooks run at once. By default, one a core, up to four.
        progress: Whether to print a line as each ends.
        figure_width: As for `run`.

    Returns:
        The scorecard: a row for each value that the paper prints, with `notebook` and `compare`'s columns.

    Raises:
        InputError: A folder cannot be written.
        NotebookError: A notebook failed.

    >>> reproduce("reports")["verdict"].value_counts()  # doctest: +SKIP
    """
    workers = checked_workers(workers, None) or min(cores(), MOST_AT_ONCE)
    notebooks = [catalog.read(path) for path in catalog.bundled() if catalog.number_of(path)]
    if not notebooks:
        raise InputError("This copy of evlab has no bundled notebooks. Install it again.")
    jobs = [(each.runs_alone, replace(job_for(each, {}, figure_width), place=None)) for each in notebooks]
    folder = writable_folder("out", out)
    gallery = None if figures is None else writable_folder("figures", figures)

    def tell(line: str) -> None:
        if progress:
            print(line, file=sys.stderr, flush=True)

    tell(f"Running {len(jobs)} notebooks, {workers} at a time.")
    reports = []
    for alone in (False, True):
        for report in _reports([job for lone, job in jobs if lone == alone], 1 if alone else workers):
            reports.append(report)
            tell(f"[{len(reports)}/{len(jobs)}] {report.name} took {report.seconds:.0f} s")
    reports.sort(key=lambda report: report.name)
    index = index_files(reports)
    publish(folder, reports, index)
    if gallery:
        copy_figures(gallery, reports, index["scorecard.csv"])
    return scorecard_of(reports)
