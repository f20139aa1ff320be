"""Reports: what a notebook calls to show its findings, and the runner that makes HTML of notebooks."""

from evlab.reports.batches import run_grid
from evlab.reports.display import (
    EndOfReport,
    downloads,
    figure,
    heading,
    headline,
    map_figure,
    save_folder,
    say,
    table,
)
from evlab.reports.narrative import write
from evlab.reports.runner import NotebookError, reproduce, run
from evlab.reports.verdicts import compare, scorecard

__all__ = [
    "EndOfReport",
    "NotebookError",
    "compare",
    "downloads",
    "figure",
    "heading",
    "headline",
    "map_figure",
    "reproduce",
    "run",
    "run_grid",
    "save_folder",
    "say",
    "scorecard",
    "table",
    "write",
]
