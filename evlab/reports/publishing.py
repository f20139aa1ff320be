"""Putting finished reports into the output folder: all their files, or none."""

import json
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

import pandas as pd

from evlab.io.replacing import replacing
from evlab.io.tables.writing import write_table
from evlab.reports.executing import Report
from evlab.reports.layout import render
from evlab.reports.verdicts import COLUMNS, VERDICTS, scorecard_html


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    # The page that a user opens goes last, since a write that is killed leaves its notice in the last file.
    names = sorted(files, key=lambda name: (name == "index.html", name.endswith(".html")))
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    with replacing(*(folder / name for name in names)) as drafts:
        for name, draft in zip(names, drafts, strict=True):
            draft.write_bytes(files[name])


def _saved_before(out: Path, name: str) -> list[Path]:
    """The figures and tables of a report's last run, which its executed notebook lists."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((out / "executed" / f"{name}.ipynb").read_bytes())["metadata"]["evlab"]["files"]
        folders = (out / "figures" / name, out / "tables" / name)
        return [out / file for file in listed if (out / file).parent in folders]
    return []


def publish(out: Path, reports: Sequence[Report], others: Mapping[str, bytes] | None = None) -> None:
    """Write the reports, then remove the figures and tables that they no longer make."""
    files = {name: content for report in reports for name, content in report.files.items()}
    old = [file for report in reports for file in _saved_before(out, report.name)]
    _write(out, {**files, **(others or {})})
    for file in set(old) - {out / name for name in files}:
        file.unlink(missing_ok=True)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        return write_table(frame, Path(folder, "table.csv")).read_bytes()


def scorecard_of(reports: Sequence[Report]) -> pd.DataFrame:
    rows = [{"notebook": report.name} | row for report in reports for row in report.scorecard]
    return pd.DataFrame(rows, columns=["notebook", *COLUMNS])


def index_files(reports: Sequence[Report]) -> dict[str, bytes]:
    """The scorecard, as a page and as a table."""
    scores = scorecard_of(reports)
    page = render(
        "scorecard.html",
        title="The paper, reproduced",
        reports=reports,
        verdicts=VERDICTS,
        counts=Counter(scores["verdict"]),
        tables={report.name: scorecard_html(report.scorecard) for report in reports},
    )
    return {"index.html": page.encode(), "scorecard.csv": csv_bytes(scores)}


def copy_figures(folder: Path, reports: Sequence[Report], scorecard: bytes) -> None:
    """Put every PNG and CSV in one folder. A name that two reports use gets each one's name in front."""
    found = [
        (report.name, PurePosixPath(name).name, content)
        for report in reports
        for name, content in report.files.items()
        if name.endswith((".png", ".csv"))
    ]
    uses = Counter([name.lower() for _, name, _ in found] + ["scorecard.csv"])
    files = {
        name if uses[name.lower()] == 1 else f"{owner}_{name}": content for owner, name, content in found
    }
    _write(folder, files | {"scorecard.csv": scorecard})
