"""The commands that set a scenario against observations: `evlab validate` and `evlab calibrate`."""

import sys
from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

import evlab
from evlab.cli.solving import OPTIMA, ROWS_SHOWN, finish, scenario_to_solve, solving_command


def add_commands(subparsers: Any) -> None:
    """Add `validate` and `calibrate` to the command line."""
    validate = solving_command(subparsers, "validate", "compare a scenario with what was observed", _validate)
    validate.add_argument("--days", type=float, metavar="N", help="simulate the optimum's plans for so long")
    calibrate = solving_command(
        subparsers, "calibrate", "fit a scenario's demand to what was observed", _calibrate
    )
    calibrate.add_argument(
        "--hold-out", type=float, default=0.2, metavar="SHARE", help="to test the fit (0.2)"
    )
    calibrate.add_argument("--time-limit", type=float, metavar="SECONDS", help="then give the best so far")
    calibrate.add_argument("--fitted", metavar="FILE.toml", help="save the scenario with the fitted demand")
    for parser in (validate, calibrate):
        parser.add_argument(
            "counts", nargs="?", metavar="COUNTS", help="by default, those that SCENARIO names"
        )
        parser.add_argument("--optimum", choices=OPTIMA, default="user", help="default: user")
        parser.add_argument("--unreachable", choices=["raise", "drop"], default="raise", help="as for assign")
        parser.add_argument(
            "--seed", type=int, default=0, metavar="N", help="the same seed gives the same result"
        )
        parser.add_argument("--plot", metavar="FILE.png", help="save the figure, as .png, .pdf or .svg")
        reading = parser.add_argument_group("reading the counts")
        reading.add_argument("--per", metavar="hour|day|week|month|year", help="what each value covers")
        reading.add_argument("--both-ways", action=BooleanOptionalAction, help="each is of both directions")
        reading.add_argument(
            "--counts-option", action="append", default=[], metavar="OPTION=VALUE", help="such as far=2"
        )


def _validate(args: Namespace) -> int:
    counts, options = _counts(args)
    result: Any = evlab.assign(scenario_to_solve(args), args.optimum, unreachable=args.unreachable)
    if args.days is not None:
        result = evlab.simulate(result.scenario, result, days=args.days, seed=args.seed)
    return _end(args, evlab.validate(result, counts, **options))


def _calibrate(args: Namespace) -> int:
    counts, options = _counts(args)
    if args.fitted and Path(args.fitted).suffix.lower() != ".toml":  # before the fit, not after it
        raise evlab.InputError(f"--fitted takes a name that ends in .toml, not {args.fitted!r}.")
    options |= {
        name: getattr(args, name) for name in ("optimum", "unreachable", "seed", "hold_out", "time_limit")
    }
    found = evlab.calibrate(scenario_to_solve(args), counts, **options)
    code = _end(args, found)
    if args.fitted:
        print(f"Saved {found.scenario.save(args.fitted)}", file=sys.stderr if args.json else sys.stdout)
    return code


def _counts(args: Namespace) -> tuple[Any, dict[str, Any]]:
    """The table of counts, and the options to read it with."""
    from evlab.cli.scenarios import _pair, _set
    from evlab.io.scenario_files.loading import counts_of

    if args.plot and Path(args.plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise evlab.InputError(f"--plot takes a name that ends in .png, .pdf or .svg, not {args.plot!r}.")
    options = {
        name: value for name, value in (("per", args.per), ("two_way", args.both_ways)) if value is not None
    }
    for text in args.counts_option:
        _set(options, *_pair("--counts-option", text))
    if args.counts:
        return args.counts, options
    if not Path(args.scenario).exists() or (named := counts_of(args.scenario)) is None:
        raise evlab.InputError(f"{args.scenario} names no counts. Give their file after it.")
    return named.source, named.options | options


def _end(args: Namespace, result: Any) -> int:
    rows = result.table
    worst = rows.loc[rows["geh"].fillna(rows["difference"].abs()).nlargest(ROWS_SHOWN).index]
    shown = worst.filter(["place", "direction", "vehicle", "hour", "measure", "observed", "modelled", "geh"])
    code = finish(args, result, {"Scores": result.scores, "Largest differences": shown}, None)
    if args.plot:
        result.plot().savefig(args.plot, dpi=200)
    return code
