"""Reports: what a notebook calls to show its findings, and the runner that makes HTML of notebooks."""

from evlab.reports.display import figure, say, table
from evlab.reports.verdicts import compare, scorecard

__all__ = ["compare", "figure", "say", "scorecard", "table"]
