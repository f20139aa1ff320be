"""The commands that say what to build: `evlab site` and `evlab size`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import evlab
from evlab.cli.scenarios import flag
from evlab.cli.solving import ROWS_SHOWN, finish, scenario_to_solve, solving_command

# Keywords of the functions. One that is not given keeps the default that it has there.
_SEARCHING = {
    "gap": (float, "GAP", "that of the proof (1e-4), or of each assignment (1e-8)"),
    "time_limit": (float, "SECONDS", "then give the best so far, as on Ctrl-C"),
}
_CANDIDATES = {
    "power": (float, "KW", "at each plug; by default like the scenario's chargers"),
    "setup": (float, "MINUTES", "paid once a stop (0)"),
    "plugs": (int, "N", "by default unlimited, for evlab size to choose"),
    "site_cost": (float, "COST", "of each (1)"),
    "plug_cost": (float, "COST", "of each plug that evlab size adds (1)"),
    "every": (float, "KM", "also at this interval along longer arcs"),
}
_SIZING = {
    "wait": (float, "MINUTES", "the longest mean wait at any station, in its worst hour (5)"),
    "days": (float, "N", "to measure in each replication of a simulation"),
    "seed": (int, "N", "the same seed gives the same plugs (0)"),
    "unreachable": (str, "raise|drop", "drop: leave out trips with no plan"),
}


def add_commands(subparsers: Any) -> None:
    """Add `site` and `size` to the command line."""
    site = solving_command(subparsers, "site", "choose where to build stations", _site)
    aim = site.add_mutually_exclusive_group(required=True)
    aim.add_argument("--budget", type=float, nargs="+", help="the most to spend; several give a curve")
    aim.add_argument("--share", type=float, nargs="+", help="of the electric demand, to serve at least cost")
    site.add_argument("--goal", choices=["served", "time"], default="served", help="default: served")
    _add(site.add_argument_group("candidates at every node, if the scenario has none"), _CANDIDATES)
    size = solving_command(subparsers, "size", "choose how many plugs each station needs", _size)
    _add(size, _SIZING)
    for parser in (site, size):
        _add(parser, _SEARCHING)
        parser.add_argument("--built", metavar="FILE.toml", help="save the scenario with this built")


def _add(parser: ArgumentParser | Any, options: dict[str, Any]) -> None:
    for name, (kind, metavar, purpose) in options.items():
        parser.add_argument(flag(name), type=kind, metavar=metavar, help=purpose)


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _site(args: Namespace) -> int:
    scenario, like = _start(args), _given(args, *_CANDIDATES)
    if scenario.candidates and like:
        raise evlab.InputError(f"The scenario lists its candidates: leave out {', '.join(map(flag, like))}.")
    if not scenario.candidates:
        scenario = evlab.with_candidates(scenario, **like)
        for first in scenario.candidates[:1]:
            made = f"{len(scenario.candidates):,} candidates of {first.power:g} kW, one at each node"
            print(f"evlab: Taking {made}, at a cost of {first.site_cost:g} each.", file=sys.stderr)
    aim = {
        name: values if values[1:] else values[0] for name, values in _given(args, "budget", "share").items()
    }
    found = evlab.site(scenario, goal=args.goal, **aim, **_given(args, *_SEARCHING))
    shown = {"Sites": found.sites.drop(columns=["x", "y"])}
    if isinstance(found, evlab.Siting):
        shown["Largest unserved trips"] = found.unserved.nlargest(ROWS_SHOWN, "flow")
    return _end(args, found, shown)


def _size(args: Namespace) -> int:
    sized = evlab.size(_start(args), **_given(args, *_SIZING, *_SEARCHING))
    return _end(args, sized, {"Stations": sized.stations.drop(columns="node")})


def _start(args: Namespace) -> Any:
    if args.built and Path(args.built).suffix.lower() != ".toml":  # before the search, not after it
        raise evlab.InputError(f"--built takes a name that ends in .toml, not {args.built!r}.")
    return scenario_to_solve(args)


def _end(args: Namespace, result: Any, shown: dict[str, Any]) -> int:
    code = finish(args, result, shown, None)
    if args.built:
        result.scenario.save(args.built)
        print(f"Saved {args.built}", file=sys.stderr if args.json else sys.stdout)
    return code
