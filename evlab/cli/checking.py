"""`evlab check`: what the readers made of each file of a scenario, and its map. Nothing is solved."""

from argparse import Namespace
from pathlib import Path
from textwrap import fill
from typing import Any

import evlab
from evlab.cli.scenarios import add_scenario_arguments, scenario_from

_MAP_ENDINGS = (".png", ".pdf", ".svg", ".html")
_MOST_PLACES = 60


def add_commands(subparsers: Any) -> None:
    """Add `check` to the command line."""
    purpose = "show what was understood of a scenario's files, and draw its map"
    parser = subparsers.add_parser("check", help=purpose, description=f"{purpose.capitalize()}.")
    parser.set_defaults(run=_check)
    add_scenario_arguments(parser)
    parser.add_argument("--out", metavar="PATH", help=f"the map, as {', '.join(_MAP_ENDINGS)} (NAME.map.png)")


def _check(args: Namespace) -> int:
    from evlab.core.errors import choice, collected_warnings
    from evlab.io.files import collected_notes
    from evlab.io.replacing import replacing
    from evlab.io.scenario_files.loading import counts_of

    path = Path(args.out or f"{Path(args.scenario).resolve().stem}.map.png")
    choice("The ending of --out", path.suffix.lower(), _MAP_ENDINGS)
    seen = None
    with collected_notes() as notes, collected_warnings() as warnings:
        try:
            scenario = scenario_from(args)
            if Path(args.scenario).exists() and (counts := counts_of(args.scenario)):
                from evlab.observed.observations import Observations

                seen = Observations(counts.source, scenario, counts.options)
        finally:  # what was understood before a refusal often explains it
            _show(notes, warnings)
    if seen:
        first = seen.understood(seen.rows.drop_duplicates("series"))
        print(f"{seen.name}: the first row of each place, with its value by the hour")
        print(first.to_string(index=False, max_rows=_MOST_PLACES, float_format="{:.4g}".format), end="\n\n")
    print(scenario)
    with replacing(path) as (draft,):
        if path.suffix.lower() == ".html":
            evlab.viz.save_map(scenario, draft)
        else:
            evlab.viz.plot_map(scenario).savefig(draft, dpi=200)
    print(f"Saved {path}")
    return 0


def _show(notes: list[Any], warnings: list[str]) -> None:
    """Print each table's columns, and each message under the file that it starts with."""
    files: dict[str, list[str]] = {}
    for table in {(t.name, t.schema.name): t for t in notes if not isinstance(t, str)}.values():
        files.setdefault(table.name, []).extend(_understood(table))
    said = [("", text) for text in notes if isinstance(text, str)] + [("warning: ", w) for w in warnings]
    for mark, text in dict.fromkeys(said):
        name = max(filter(text.startswith, files), key=len, default=text.partition(": ")[0])
        name = name if name in files or ": " in text and len(name) < 200 else "The scenario"
        files.setdefault(name, []).append(mark + text.removeprefix(name).lstrip(":, "))
    for name, lines in files.items():
        print(
            name,
            *(fill(line, 110, initial_indent="  ", subsequent_indent="    ") for line in lines),
            "",
            sep="\n",
        )


def _understood(table: Any) -> list[str]:
    """The heading and unit of each of a table's columns, and the headings that gave none."""
    from evlab.core.errors import listing
    from evlab.io.tables.units import OWN_UNITS

    (rows, given), used = table.given, {c: h for c, h in table.headings.items() if c in table}
    lines = [f"{rows:,} row{'s' * (rows != 1)} of {table.schema.name}"]
    for column, heading in used.items():
        unit, own = table.read_in.get(column), OWN_UNITS.get(table.schema.kinds.get(column, ""))
        unit = f", in {unit}" if unit else f", in {own} (assumed)" if own else ""
        lines.append(f"{column:<14} from {heading!r}{unit}")
    rest = [repr(heading) for heading in given if heading not in used.values()]
    return [*lines, f"other columns: {listing(rest, 30)}"] if rest else lines
