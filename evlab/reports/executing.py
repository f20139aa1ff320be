"""Executing one notebook with papermill, inside a worker process, and gathering what it makes."""

import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from evlab.reports.call_watch import CALLS_FILE
from evlab.reports.catalog import tags_of
from evlab.reports.display import HEADLINE_FILE, SAVE_VARIABLE, WIDTH_VARIABLE, EndOfReport
from evlab.reports.file_watch import FACTS_FILE
from evlab.reports.parameter_types import source_of
from evlab.reports.parameters import parameters_cells
from evlab.reports.verdicts import ROWS_FILE, scorecard_latex
from evlab.sweeps.inputs import Fact, Parcel
from evlab.sweeps.store import decode

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
WIDGET_STATE = "application/vnd.jupyter.widget-state+json"
FAILURE_MARK = "papermill-error-cell-tag"
ADDED_BY_PAPERMILL = {"injected-parameters", FAILURE_MARK}
ANSI = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
COMPILING = re.compile(r"evlab: Compiling the solvers.*\n?")
WARNING = re.compile(r"^.*?:\d+: (\w*Warning): (.*)$", re.MULTILINE)


@dataclass(frozen=True)
class Job:
    """A notebook to run, and the name that its files take."""

    name: str
    content: Any
    parameters: Mapping[str, Any]
    shown: Mapping[str, str]  # every parameter, as the report lists it
    place: Path | Parcel | None  # it runs in this folder, in an unpacked Parcel, or in an empty folder
    home: Path | None = None  # where its images are, if not in the working folder
    private: tuple[str, ...] = ()  # folders that the report must not name
    watched: bool = False  # whether to note the files that it reads
    figure_width: float | None = None  # millimetres, if its PDF and SVG figures are for a journal's column


@dataclass(frozen=True)
class Failure:
    """A cell that raised an error."""

    where: str
    kind: str
    message: str
    traceback: str = ""
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Report:
    """What a job made. Its files are named by their place in the output folder."""

    name: str
    title: str
    seconds: float
    shown: Mapping[str, str]
    scorecard: list[dict[str, Any]]
    files: dict[str, bytes] = field(repr=False)
    warnings: Sequence[str] = ()
    headline: Mapping[str, Any] = field(default_factory=dict)
    facts: set[Fact] | None = None  # the state of the files that it read, if it was watched


@contextmanager
def _working_in(place: Path | Parcel | None) -> Iterator[None]:
    with chdir(place) if isinstance(place, Path) else (place or Parcel(".", {})).opened():
        yield


def _inject(content: Any, parameters: Mapping[str, Any]) -> None:
    """Add the cell that papermill would, which cannot write a tuple or a path."""
    import nbformat

    for position in reversed(parameters_cells(content) if parameters else []):
        lines = ["# Parameters", *(f"{name} = {source_of(value)}" for name, value in parameters.items())]
        cell = nbformat.v4.new_code_cell("\n".join(lines), metadata={"tags": ["injected-parameters"]})
        content.cells.insert(position + 1, cell)


def _errors_in_widget(model: str, models: Mapping[str, Any]) -> Iterator[Any]:
    state = models.get(model.removeprefix("IPY_MODEL_"), {}).get("state", {})
    yield from (output for output in state.get("outputs", ()) if output.get("output_type") == "error")
    for child in state.get("children", ()):
        yield from _errors_in_widget(child, models)


def _errors(cell: Any, models: Mapping[str, Any]) -> Iterator[Any]:
    """A cell's errors, with those that an `Output` widget or `interact` swallowed."""
    for output in cell.get("outputs", ()):
        if output.output_type == "error":
            yield output
        elif view := output.get("data", {}).get(WIDGET_VIEW):
            yield from _errors_in_widget(view["model_id"], models)


def _failure(content: Any, died: bool) -> Failure | None:
    models = content.metadata.get("widgets", {}).get(WIDGET_STATE, {}).get("state", {})
    cells = [cell for cell in content.cells if not ADDED_BY_PAPERMILL & set(tags_of(cell))]
    started = [n for n, cell in enumerate(cells) if cell.metadata.get("papermill", {}).get("start_time")]
    for n, cell in enumerate(cells):
        where = f"cell {n + 1} (`{cell.source.strip().partition(chr(10))[0][:60]}`)"
        if "raises-exception" not in tags_of(cell):
            for error in _errors(cell, models):
                traceback = ANSI.sub("", "\n".join(error["traceback"]))
                return Failure(where, error["ename"], error["evalue"], traceback)
        if died and n == max(started, default=None):
            return Failure(where, "DeadKernelError", "The kernel died, perhaps for want of memory.")
    return None


def _cut_at_end(content: Any) -> None:
    """Remove an `EndOfReport`, the cells after it, and papermill's marks of a failure."""
    kept = []
    for cell in (cell for cell in content.cells if FAILURE_MARK not in tags_of(cell)):
        kept.append(cell)
        if ends := [
            output for output in cell.get("outputs", ()) if output.get("ename") == EndOfReport.__name__
        ]:
            cell.outputs.remove(ends[0])
            break
    content.cells, content.metadata.papermill.exception = kept, None


def _warnings(content: Any) -> list[str]:
    """evlab's warnings, from what the cells wrote to standard error."""
    outputs = (output for cell in content.cells for output in cell.get("outputs", ()))
    text = ANSI.sub("", "".join(output.text for output in outputs if output.get("name") == "stderr"))
    return list(dict.fromkeys(message for kind, message in WARNING.findall(text) if kind == "EvlabWarning"))


def _records(file: Path) -> list[Any]:
    """The values of a file that has one piece of JSON a line."""
    return list(map(json.loads, file.read_text("ascii").splitlines())) if file.exists() else []


class _Terminal:
    """Takes a notebook's standard error, and prints only the notice that the solvers are compiling."""

    def write(self, text: str) -> None:
        if notice := COMPILING.search(text):
            print(notice[0], end="", file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass


def _drop_notice(content: Any) -> None:
    """Remove the notice about compiling from the outputs, since it is no finding of the notebook."""
    for cell in content.cells:
        for output in [output for output in cell.get("outputs", ()) if output.get("name") == "stderr"]:
            output.text = COMPILING.sub("", output.text)
            if not output.text:
                cell.outputs.remove(output)


def _run(content: Any, watched: bool) -> Any:
    """Execute the notebook, and return it with its outputs, or else a Failure."""
    import papermill
    from nbclient.exceptions import DeadKernelError

    from evlab.reports.kernels import BatchKernel

    content.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    # papermill works on a copy, which it does not hand back after a failure.
    running: list[Any] = []
    watches = ["call_watch", "file_watch"] if watched else ["call_watch"]
    try:
        papermill.execute_notebook(
            content,
            None,
            progress_bar=False,
            request_save_on_cell_execute=False,
            start_timeout=120,
            stderr_file=_Terminal(),
            kernel_manager_class=BatchKernel,
            extra_arguments=[f"--IPKernelApp.extra_extensions=evlab.reports.{name}" for name in watches],
            on_notebook_start=lambda notebook: running.append(notebook),
        )
    except (papermill.PapermillExecutionError, DeadKernelError) as error:
        if getattr(error, "ename", "") == EndOfReport.__name__:
            _cut_at_end(running[0])
        elif running and (failure := _failure(running[0], died=isinstance(error, DeadKernelError))):
            return replace(failure, warnings=_warnings(running[0]))
        else:
            raise
    failure = _failure(running[0], died=False)
    return replace(failure, warnings=_warnings(running[0])) if failure else running[0]


def execute(job: Job) -> Report | Failure:
    """Run a job. This changes the folder and environment of the process, so it belongs in a worker."""
    # jsonschema would spend two seconds building this optional parser, which notebooks never need.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    import nbformat

    from evlab.reports.pages import report_page, title_of

    start = time.monotonic()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as saved, _working_in(job.place):
        os.environ[SAVE_VARIABLE] = saved
        os.environ[WIDTH_VARIABLE] = str(job.figure_width or "")
        os.environ.pop("MPLBACKEND", None)  # the kernel then draws inline
        content = nbformat.v4.to_notebook(job.content)
        _inject(content, job.parameters)
        if isinstance(executed := _run(content, job.watched), Failure):
            return executed
        _drop_notice(executed)
        files = {
            f"{file.parent.name}/{job.name}/{file.name}": file.read_bytes()
            for file in sorted(Path(saved).glob("*/*"))
        }
        scorecard = _records(Path(saved, ROWS_FILE))
        if scorecard:
            files.setdefault(f"tables/{job.name}/scorecard.tex", scorecard_latex(scorecard).encode())
        calls = _records(Path(saved, CALLS_FILE))
        headline = {name: decode(value) for name, value in _records(Path(saved, HEADLINE_FILE))}
        facts = next(({Fact(*fact) for fact in seen} for seen in _records(Path(saved, FACTS_FILE))), None)
        title = title_of(executed) or job.name
        private = (*job.private, os.getcwd(), tempfile.gettempdir())
        page = report_page(executed, title, job.shown, calls, job.home or Path.cwd(), private)
    executed.metadata.papermill.update(
        input_path=None, parameters={name: _as_json(value) for name, value in job.parameters.items()}
    )
    executed.metadata.setdefault("evlab", {}).update(files=list(files), provenance=calls)
    files[f"executed/{job.name}.ipynb"] = nbformat.writes(executed).encode(errors="replace")
    files[f"{job.name}.html"] = page.encode(errors="replace")
    seconds = time.monotonic() - start
    return Report(job.name, title, seconds, job.shown, scorecard, files, _warnings(executed), headline, facts)


def _as_json(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, default=str, allow_nan=False))
    except (ValueError, TypeError):
        return source_of(value)
