"""The commands that work with notebooks: `reproduce`, `run`, `init` and `lab`."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import evlab
from evlab.core.errors import EvlabWarning, InputError, listing

WORKBENCH = "workbench"
JUPYTER_FLAGS = ("--no-browser", "--allow-root", "--debug", "-y")


def add_commands(subparsers: Any) -> None:
    """Add the four commands to the command line."""

    def command(name: str, run: Callable[[Namespace], int], summary: str, **options: Any) -> Any:
        description = f"{summary[0].upper()}{summary[1:]}."
        parser = subparsers.add_parser(name, help=summary, description=description, **options)
        parser.set_defaults(run=run)
        return parser

    lab = command(
        "lab",
        _lab,
        "open JupyterLab on the notebooks and an example study",
        epilog="Other options, such as --no-browser or --port 8890, go to JupyterLab.",
        allow_abbrev=False,
    )
    init = command("init", _init, "copy the notebooks and an example study into a folder")
    for parser in (lab, init):
        parser.add_argument(
            "folder", metavar="DIR", nargs="?", default=WORKBENCH, help="default: %(default)s"
        )

    reproduce = command("reproduce", _reproduce, "reproduce the paper as HTML reports and a scorecard")
    reproduce.add_argument("--figures", metavar="DIR", help="also copy every PNG figure and CSV table here")

    run = command("run", _run, "run one notebook and write its report")
    run.add_argument("notebook", metavar="NOTEBOOK", help="a path, or a bundled notebook's name or number")
    run.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter; may be repeated",
    )
    run.add_argument("--grid", metavar="FILE", help="run at each point of a TOML, JSON, YAML or CSV file")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    run._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # argparse takes -1e-4 for an option
    for parser in (reproduce, run):
        parser.add_argument("--out", metavar="DIR", default="reports", help="default: %(default)s")
        parser.add_argument("--workers", metavar="N", type=int, help="how many notebooks run at once")
        parser.add_argument(
            "--figure-width",
            metavar="MM",
            type=float,
            help="save figures as PDF and SVG this wide, such as 88",
        )


def _reporting_failure(command: Callable[[Namespace], int]) -> Callable[[Namespace], int]:
    @wraps(command)
    def guarded(args: Namespace) -> int:
        try:
            return command(args)
        except evlab.reports.NotebookError as error:
            print(f"evlab: error: {error}", file=sys.stderr)
            return 1

    return guarded


@_reporting_failure
def _reproduce(args: Namespace) -> int:
    scores = evlab.reports.reproduce(
        args.out, figures=args.figures, workers=args.workers, figure_width=args.figure_width
    )
    counts = ", ".join(f"{n} {verdict}" for verdict, n in scores["verdict"].value_counts().items())
    print(f"{len(scores)} printed values: {counts or 'none compared'}.")
    print(f"Wrote {Path(args.out, 'index.html')}")
    return 0


@_reporting_failure
def _run(args: Namespace) -> int:
    parameters = dict(args.parameter)
    for name, value in args.parameter:
        if value != parameters[name]:
            text = f"-p {name} is given more than once: {parameters[name]} is used, and {value} is not."
            warnings.warn(text, EvlabWarning, stacklevel=1)
    options = {"out": args.out, "scheduler": args.scheduler, "figure_width": args.figure_width}
    if args.grid is None:
        if args.workers is not None:
            raise InputError("--workers needs --grid: one notebook runs in one process.")
        report = evlab.reports.run(args.notebook, parameters, **options)
        print(f"Wrote {Path(args.out, report.name)}")
        return 0

    from evlab.reports.catalog import find

    table = evlab.reports.run_grid(args.notebook, args.grid, parameters, workers=args.workers, **options)
    failures = table["error"].dropna()
    for row, error in failures.head(10).items():
        print(f"evlab: point {row + 1} failed: {error}", file=sys.stderr)
    print(f"{len(table) - len(failures)} of {len(table)} points have a report.")
    print(f"Wrote {Path(args.out, f'{find(args.notebook).stem}-grid', 'index.html')}")
    return 1 if len(failures) else 0


def _init(args: Namespace) -> int:
    from evlab.cli.workbench import init

    written, kept = init(args.folder)
    print(f"Wrote {len(written)} files to {args.folder}." if written else f"{args.folder} has every file.")
    if kept:
        print(f"Kept your {listing(kept, most=20)}. Delete a file to get evlab's again.")
    return 0


def _lab(args: Namespace) -> int:
    from evlab.cli.workbench import lab

    # argparse cannot tell DIR from the value of one of Jupyter's options, as in `--port 8890`.
    options = args.words[args.words.index("lab") + 1 :]
    free = [
        position
        for position, (before, word) in enumerate(zip(["", *options], options, strict=False))
        if not word.startswith("-")
        and (not before.startswith("-") or "=" in before or before in JUPYTER_FLAGS)
    ]
    args.folder = options.pop(free[0]) if free else WORKBENCH
    _init(args)
    sys.stdout.flush()
    lab(args.folder, options)
    return 0
