"""The commands that say what to build: `evlab build`, `evlab site` and `evlab size`."""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import evlab
from evlab.cli.scenarios import flag
from evlab.cli.solving import ROWS_SHOWN, add_flags, finish, given, scenario_to_solve, solving_command

# Keywords of the functions. One that is not given keeps the default that it has there.
_SEARCHING = {
    "gap": (float, "GAP", "that of the proof (1e-4), or of each assignment (1e-8)"),
    "time_limit": (float, "SECONDS", "then give the best so far, as on Ctrl-C"),
}
_CANDIDATES = {
    "power": (float, "KW", "at each plug; by default like the scenario's chargers"),
    "setup": (float, "MINUTES", "paid once a stop (0)"),
    "plugs": (int, "N", "by default left for evlab build or size to choose"),
    "site_cost": (float, "COST", "of each (1)"),
    "plug_cost": (float, "COST", "of each plug that is added (1)"),
    "every": (float, "KM", "also at this interval along longer arcs"),
}
_SIZING = {
    "wait": (float, "MINUTES", "the longest mean wait at any station, in its worst hour (5)"),
    "days": (float, "N", "to measure in each replication of a simulation"),
    "seed": (int, "N", "the same seed gives the same plugs (0)"),
    "unreachable": (str, "raise|drop", "drop: leave out trips with no plan"),
}
_VARIANTS = {
    "future": "plan for this too, as in winter:consumption=1.25,demand=0.9 or winter:winter.toml; repeatable",
    "stage": "likewise, a stage such as 2030:electric=0.1; give a budget for each, in order",
}
_SCALES = ("demand", "electric", "consumption", "power", "price")


def add_commands(subparsers: Any) -> None:
    """Add `build`, `site` and `size` to the command line."""
    build = solving_command(subparsers, "build", "choose sites and plugs together, from one budget", _build)
    aim = build.add_mutually_exclusive_group(required=True)
    aim.add_argument("--budget", type=float, nargs="+", help="for sites and plugs; several give a curve")
    aim.add_argument(
        "--share", type=_share, nargs="+", help="of the electric demand, or 'most', at least cost"
    )
    add_flags(build, {"wait": (float, "MINUTES", "the longest mean wait at any station, in its worst hour")})
    for name, purpose in _VARIANTS.items():
        build.add_argument(flag(name), action="append", metavar="NAME:CHANGES", help=purpose)
    over = "judge in the steady hour (the default), or over the profile's load levels"
    build.add_argument("--over", choices=["hour", "profile"], help=over)
    build.add_argument("--outages", action="store_true", help="also show what each station's outage loses")
    site = solving_command(subparsers, "site", "choose where to build stations", _site)
    aim = site.add_mutually_exclusive_group(required=True)
    aim.add_argument("--budget", type=float, nargs="+", help="the most to spend; several give a curve")
    aim.add_argument("--share", type=float, nargs="+", help="of the electric demand, to serve at least cost")
    site.add_argument("--goal", choices=["served", "time"], default="served", help="default: served")
    for parser in (build, site):
        add_flags(parser.add_argument_group("candidates at the nodes, if the scenario has none"), _CANDIDATES)
    size = solving_command(subparsers, "size", "choose how many plugs each station needs", _size)
    add_flags(size, _SIZING)
    for parser in (build, site, size):
        add_flags(parser, _SEARCHING)
        parser.add_argument("--built", metavar="FILE.toml", help="save the scenario with this built")


def _share(text: str) -> float | str:
    return text if text == "most" else float(text)


def _aim(args: Namespace) -> dict[str, Any]:
    return {name: each if each[1:] else each[0] for name, each in given(args, "budget", "share").items()}


def _with_candidates(args: Namespace, make: Any, where: str) -> Any:
    """The command's scenario, with candidates from `make` if it lists none."""
    scenario, like = _start(args), given(args, *_CANDIDATES)
    if scenario.candidates and like:
        raise evlab.InputError(f"The scenario lists its candidates: leave out {', '.join(map(flag, like))}.")
    if not scenario.candidates:
        scenario = make(scenario, **like)
        for first in scenario.candidates[:1]:
            made = f"{len(scenario.candidates):,} candidates of {first.power:g} kW, {where}"
            print(f"evlab: Taking {made}, at a cost of {first.site_cost:,.10g} each.", file=sys.stderr)
    return scenario


def _variants(option: str, texts: list[str] | None) -> dict[str, Any] | None:
    """By name, the scenario of a file, or a function that scales the command's."""
    found: dict[str, Any] = {}
    for text in texts or ():
        name, _, changes = text.partition(":")
        if name in found:
            raise evlab.InputError(f"{option} names {name!r} twice.")
        if changes.lower().endswith(".toml"):
            found[name] = evlab.load(changes)
            continue
        pairs = [change.partition("=") for change in changes.split(",") if change]
        try:
            scales: dict[str, Any] = {
                _SCALES[_SCALES.index(key.strip())]: float(value) for key, _, value in pairs
            }
        except ValueError:
            mend = f"NAME:FILE.toml, or NAME:KEY=NUMBER,... with keys from {', '.join(_SCALES)}"
            raise evlab.InputError(f"{option} takes {mend}, not {text!r}.") from None
        found[name] = partial(evlab.Scenario.scaled, **scales)
    return found or None


def _build(args: Namespace) -> int:
    from evlab.planning import Building, build, usual_candidates

    def usual(scenario: Any, **like: Any) -> Any:
        like.setdefault("plugs", None)
        scenario = usual_candidates(scenario, **like)
        # Today's stations keep a plug cost of their own, but otherwise take the one that was asked for.
        cost = like.get("plug_cost", 1)
        return scenario.replace(
            chargers=[c.replace(plug_cost=cost) if c.plug_cost == 1 else c for c in scenario.chargers]
        )

    if args.outages and args.json:
        raise evlab.InputError("--outages is printed as a table: leave out --json.")
    scenario, aim = _with_candidates(args, usual, "at nodes with no station"), _aim(args)
    futures, stages = _variants("--future", args.future), _variants("--stage", args.stage)
    for name, values in given(args, "budget", "share").items() if stages else ():
        if len(values) == len(stages or ()):
            aim[name] = dict(zip(stages or (), values, strict=True))
        elif values[1:] or name == "budget":
            raise evlab.InputError(f"Give {flag(name)} one value for each --stage.")
    found = build(scenario, **aim, futures=futures, stages=stages, **given(args, "wait", "over", *_SEARCHING))
    last = found if isinstance(found, Building) else found[-1]
    hidden = ["node", "x", "y", "visits", "load", "mean_mw", "added_mw"]
    stations = found.stations
    shown = {
        "Rules": last.rules,
        "To build": stations[stations["added"] > 0].drop(columns=hidden, errors="ignore"),
    }
    if futures:
        shown["Futures"] = last.futures.to_string(index=False, float_format="{:,.4f}".format)
    if args.outages:
        outages = last.outages(time_limit=args.time_limit).drop(columns=hidden, errors="ignore")
        shown["Outages"] = outages.to_string(index=False, float_format="{:,.4f}".format)
    return _end(args, found, shown)


def _site(args: Namespace) -> int:
    scenario = _with_candidates(args, evlab.with_candidates, "one at each node")
    found = evlab.site(scenario, goal=args.goal, **_aim(args), **given(args, *_SEARCHING))
    shown = {"Sites": found.sites.drop(columns=["x", "y"])}
    if isinstance(found, evlab.Siting):
        shown["Largest unserved trips"] = found.unserved.nlargest(ROWS_SHOWN, "flow")
    return _end(args, found, shown)


def _size(args: Namespace) -> int:
    sized = evlab.size(_start(args), **given(args, *_SIZING, *_SEARCHING))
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
