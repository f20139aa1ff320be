"""What all results share: a summary, private tables, saving and display."""

from collections.abc import Callable, Sequence
from functools import wraps
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from evlab.core import gateway
from evlab.core.errors import InputError
from evlab.core.model import Scenario


def table(build: Callable[[Any], pd.DataFrame]) -> Any:
    """A table that is built when first asked for, and handed out as a copy."""

    @wraps(build)
    def get(result: Any) -> pd.DataFrame:
        built = result.__dict__.setdefault("_tables", {})
        if build.__name__ not in built:
            built[build.__name__] = build(result)
        return built[build.__name__].copy()

    return property(get)


def shown(value: Any) -> str:
    """A summary value as people read it."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:,.4f}".rstrip("0").rstrip(".")


class Result:
    """The base of every result. Each says what it has to write and draw, so `io` and `viz` never guess."""

    scenario: Scenario
    note: str
    _call: Any = None  # the call that made it, which `recorded` sets
    _UNITS: ClassVar[dict[str, str]]  # the attributes in the summary
    _TABLES: ClassVar[tuple[str, ...]]  # the first is the one that a CSV file holds
    _LARGE_TABLES: ClassVar[tuple[str, ...]] = ()  # saved only when named
    _PLACED: ClassVar[tuple[str, ...]] = ()  # the tables for GeoJSON, whose rows have a node or two ends
    _FIGURE: ClassVar[str] = "plot_map"  # the function of `evlab.viz` that `plot` calls

    def summary(self) -> pd.Series:
        """The headline figures."""
        return pd.Series({name: getattr(self, name) for name in self._UNITS}, dtype=object)

    @property
    def provenance(self) -> dict[str, Any]:
        """How the result was made, in values that JSON can hold.

        The keys are `evlab` (its version), `scenario` (a digest, which equal scenarios share), `verb`,
        `arguments` (with their defaults), `gap` (the one reached) and `seed`. One that does not apply is
        None. A table or a long list among the arguments is given by its digest.
        """
        return gateway.provenance(self)

    def save(self, path: str | PathLike[str], tables: Sequence[str] | None = None) -> Path:
        """Write the result to a file or a folder, whole or not at all.

        Args:
            path: Its ending gives the format: `.csv`, `.tsv`, `.xlsx`, `.json`, `.geojson`, `.tntp`, `.html`
                for the map, or none for a folder of CSV files. All but a single table hold its `provenance`.
            tables: The names of those to write. By default a CSV file holds the first and the other formats
                hold all, but a flow's `routes` go only to a workbook.

        Returns:
            The path.

        Raises:
            InputError: If the format is unknown or cannot hold the result, or a file cannot be written.
        """
        return gateway.save_result(self, path, tables)

    def plot(self, **options: Any) -> Any:
        """Draw the result and return the matplotlib figure. `options` go to its function in `evlab.viz`."""
        return gateway.plot(self._FIGURE, self, **options)

    def _drawn(self) -> dict[str, Any]:
        """What its map shows beside the scenario: the data of each layer that `evlab.viz.layers` names."""
        return {}

    def _facts(self) -> dict[str, Any]:
        """What a JSON file holds beside the tables."""
        return self.summary().to_dict() | {"note": self.note}

    def _arc_costs(self) -> pd.DataFrame:
        """The `source`, `target`, `flow` and `cost` of each arc, for a TNTP flow file."""
        raise InputError("A TNTP flow file holds a result of assign. Save this one as .csv or .json.")

    def _sheets(self) -> Sequence[str]:
        """The tables that a workbook holds, unless others are named."""
        return self._TABLES

    def _title(self) -> str:
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str, str]]:
        return [
            (name.replace("_", " "), shown(getattr(self, name)), unit) for name, unit in self._UNITS.items()
        ]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(value) for _, value, _ in rows)
        lines = [f"  {name:<16}{value:>{width}} {unit}".rstrip() for name, value, unit in rows]
        return "\n".join(filter(None, [self._title(), *lines, self.note]))

    def _repr_html_(self) -> str:
        left = ' style="text-align:left"'
        rows = "".join(
            f"<tr><th{left}>{name}</th><td>{escape(value)}</td><td{left}>{unit}</td></tr>"
            for name, value, unit in self._rows()
        )
        note = f"<p>{escape(self.note)}</p>" if self.note else ""
        title = f"<p><b>{escape(self._title())}</b></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}<table>{rows}</table>{note}</div>'
