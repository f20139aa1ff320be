"""Reports: what a notebook calls to show its findings, and the runner that makes HTML of notebooks."""

from evlab.reports.batches import run_grid
from evlab.reports.display import figure, headline, say, table
from evlab.reports.runner import NotebookError, reproduce, run
from evlab.reports.verdicts import compare, scorecard

__all__ = [
    "NotebookError",
    "compare",
    "figure",
    "headline",
    "reproduce",
    "run",
    "run_grid",
    "say",
    "scorecard",
    "table",
]
