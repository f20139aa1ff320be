"""Running a notebook at each point of a grid."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.core.errors import InputError
from evlab.io.files import blaming
from evlab.io.replacing import replacing, writable_folder
from evlab.reports import catalog
from evlab.reports.cells import text_columns
from evlab.reports.display import FIRST_SENTENCE
from evlab.reports.executing import Failure, Job, execute
from evlab.reports.gridfiles import read_grid
from evlab.reports.jobs import as_shown, files_of_notebook, job_for, packed
from evlab.reports.layout import render, without_paths
from evlab.reports.parameters import checked
from evlab.reports.publishing import csv_bytes, publish
from evlab.reports.runner import pass_on
from evlab.sweeps.dispatch import ProgressBar, checked_workers, dispatch
from evlab.sweeps.fingerprint import Fingerprint
from evlab.sweeps.grid import Point, label, points_of
from evlab.sweeps.inputs import files_in
from evlab.sweeps.store import Finished, Store
from evlab.sweeps.tidy import tabulate


def _checked_points(notebook: catalog.Notebook, grid: Any, fixed: Point) -> list[Point]:
    from_file = isinstance(grid, str | os.PathLike)
    points = []
    for n, point in enumerate(read_grid(grid) if from_file else points_of(grid), start=1):
        with blaming(f"{grid if from_file else 'grid'}, point {n}"):
            for name in point.keys() & fixed.keys():
                raise InputError(f"{name} is in the grid and is also given on its own. Remove one.")
            points.append(checked(notebook, point))
    return points


def _file_name(point: Point, key: str) -> str:
    readable = re.sub(r"[^A-Za-z0-9.+=-]+", "_", label(as_shown(point))).strip("_")[:60]
    return f"{readable or 'defaults'}-{key[:10]}"


def run_grid(
    notebook: str | int | os.PathLike[str],
    grid: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] = "reports",
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    figure_width: float | None = None,
) -> pd.DataFrame:
    """Write a report for each point of a grid, and an index of them, in the folder `out`/NAME-grid.

    A failed point does not stop the others. A point whose report is there already, from the same inputs,
    is not run again.

    Args:
        notebook: As for `run`.
        grid: As for `evlab.sweep`, or a TOML, JSON, YAML or CSV file.
        parameters: Values that every point shares.
        out: The folder that holds reports.
        workers: How many local processes. By default, one a core.
        scheduler: A Dask scheduler's address, or a Dask client, to use instead of local processes.
        progress: Whether a long run shows a bar.
        figure_width: As for `run`.

    Returns:
        A table of the grid's parameters, `report` (a path), each report's `headline` figures, and `error`.

    Raises:
        InputError: The grid cannot be read, or a parameter at some point is unknown or ill-typed.

    >>> run_grid("networks", {"q": [1, 2]})["q"].tolist()  # doctest: +SKIP
    [1, 2]
    """
    source = catalog.read(catalog.find(notebook))
    fixed = checked(source, {} if parameters is None else parameters)
    points = _checked_points(source, grid, fixed)
    workers = checked_workers(workers, scheduler)
    jobs = [job_for(source, fixed | point, figure_width) for point in points]
    folder = writable_folder("out", Path(out, f"{source.name}-grid"))

    home = jobs[0].place
    assert isinstance(home, Path)
    store = Store(folder / "finished", home)
    common = files_of_notebook(source, home)
    cells = source.content["cells"]
    text = repr([(c["cell_type"], c["source"], catalog.tags_of(c), c.get("attachments")) for c in cells])
    text += str(figure_width or "")
    files = [common + files_in(dict(job.parameters), home) for job in jobs]
    keys = [Fingerprint(text, sorted(job.parameters.items())).hex for job in jobs]
    names = [_file_name(point, key) for point, key in zip(points, keys, strict=True)]

    def finished(n: int) -> Finished | None:
        found = store.find(keys[n], files[n])
        made = found.rows[0]["files"] if found else []
        whole = f"{names[n]}.html" in made and all((folder / file).is_file() for file in made)
        return found if whole else None

    def ready(n: int) -> Job:
        job = replace(jobs[n], name=names[n], watched=True)
        return job if scheduler is None else packed(job, files[n], home)

    distinct = {name: n for n, name in enumerate(names)}  # a point that is listed twice runs once
    done = {name: found for name, n in distinct.items() if (found := finished(n))}
    waiting = [n for name, n in distinct.items() if name not in done]
    warned = [text for found in done.values() for text, _ in found.notices]
    errors: dict[str, str] = {}
    with (
        dispatch(execute, [ready(n) for n in waiting], workers, scheduler) as answers,
        ProgressBar(len(distinct), len(distinct) - len(waiting), "report", progress) as bar,
    ):
        for position, (result, error) in answers:
            n = waiting[position]
            warned += result.warnings if result else ()
            if isinstance(result, Failure):
                error = f"{source.name}, {result.where}: {result.kind}: {result.message}"
            if error is None:
                publish(folder, [result])
                rows = [{"files": list(result.files), "headline": result.headline}]
                done[names[n]] = Finished(rows, [(text, True) for text in result.warnings], result.facts)
                if result.facts is not None:
                    store.write(keys[n], label(as_shown(points[n])), *done[names[n]])
            else:
                errors[names[n]] = error
            bar.update()
    pass_on(warned)
    failures = [errors.get(name) for name in names]
    pages = [f"{name}.html" if name in done else None for name in names]
    headlines: list[Point] = [done[name].rows[0]["headline"] if name in done else {} for name in names]
    _write_index(folder, source.name, points, pages, headlines, failures, jobs[0].private)
    return _table(points, [page and folder / page for page in pages], headlines, failures)


def _figures(headline: Point) -> Point:
    return {name: value for name, value in headline.items() if name != FIRST_SENTENCE}


def _table(
    points: Sequence[Point], pages: Sequence[Any], headlines: Sequence[Point], errors: Sequence[str | None]
) -> pd.DataFrame:
    rows = [
        [{"report": page} | {"result_report" if k == "report" else k: v for k, v in _figures(own).items()}]
        for page, own in zip(pages, headlines, strict=True)
    ]
    return tabulate(points, rows, errors)


def _write_index(
    folder: Path,
    name: str,
    points: Sequence[Point],
    pages: Sequence[str | None],
    headlines: Sequence[Point],
    errors: Sequence[str | None],
    private: Sequence[str],
) -> None:
    shown = [as_shown(point) for point in points]
    figures = [_figures(own) or ({"finding": own[FIRST_SENTENCE]} if own else {}) for own in headlines]
    page = render(
        "grid.html",
        title=f"{name} over a grid",
        names=list(dict.fromkeys(name for point in points for name in point)),
        columns=text_columns(pd.DataFrame(figures, dtype=object), digits=3),
        rows=[{"point": p, "report": r, "error": e} for p, r, e in zip(shown, pages, errors, strict=True)],
    )
    with replacing(folder / "index.csv", folder / "index.html") as drafts:
        drafts[0].write_bytes(csv_bytes(_table(shown, pages, headlines, errors)))
        drafts[1].write_bytes(without_paths(page, private).encode(errors="replace"))
