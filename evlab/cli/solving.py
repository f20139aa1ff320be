"""The commands that solve a scenario file: `evlab assign`, `evlab route` and `evlab simulate`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import evlab
from evlab.cli.scenarios import add_scenario_arguments, flag, scenario_from

ROWS_SHOWN = 8
OPTIMA = ("system", "user")
# Keywords of each verb, with the type, placeholder and help of their flags.
_ASSIGNING = {
    "gap": (float, "GAP", "the relative duality gap to reach (1e-8)"),
    "subflows": (int, "N", "route the demand in N equal whole parts"),
    "time_limit": (float, "SECONDS", "stop early, with a warning"),
    "max_rounds": (int, "N", "likewise (1000)"),
}
_ROUTING = {
    "vehicle": (str, "NAME", "one of the scenario's vehicles, or 'conventional'"),
    "initial": (float, "KWH", "its charge at the start"),
    "value_of_time": (float, "MONEY", "what a minute is worth"),
}
_SIMULATING = {
    "days": (float, "N", "days to measure, from midnight; they follow the scenario's profile"),
    "duration": (float, "MINUTES", "the same in minutes; by default, enough for the queues to settle"),
    "warmup": (float, "MINUTES", "before those that are measured"),
    "replications": (int, "N", "independent runs (5)"),
    "seed": (int, "N", "the same seed gives the same run (0)"),
    "refresh": (float, "MINUTES", "between updates of what informed drivers know (0)"),
    "charge_times": (str, "planned|exponential", "how long visits last (planned)"),
    "window": (float, "MINUTES", "over which an arc's flow is measured"),
    "sample": (float, "SHARE", "that is simulated of the vehicles that never stop"),
    "time_limit": (float, "SECONDS", "after which the run is given up"),
}


def add_commands(subparsers: Any) -> None:
    """Add `assign`, `route` and `simulate` to the command line."""
    assign = solving_command(subparsers, "assign", "route a scenario's whole demand", _assign)
    assign.add_argument("--optimum", choices=OPTIMA, help="default: system")
    assign.add_argument("--solver", choices=["native", "gekko"], help="default: native")
    assign.add_argument(
        "--unreachable", choices=["raise", "drop"], help="drop: list trips with no plan, and go on"
    )
    assign.add_argument("--routes", action="store_true", help="also write the table of routes")

    route = solving_command(subparsers, "route", "plan one vehicle's route and charging", _route)
    route.add_argument("origin", metavar="FROM")
    route.add_argument("destination", metavar="TO")
    route.add_argument("--traffic", choices=OPTIMA, help="drive among the demand, assigned this way")
    route.add_argument("--solver", choices=["native", "gekko", "decomposition"], default="native")

    simulate = solving_command(subparsers, "simulate", "send single vehicles through a scenario", _simulate)
    simulate.add_argument(
        "--policy",
        choices=["round_robin", "shortest", "informed", "divert", *OPTIMA],
        default="round_robin",
        help="how drivers choose; system and user follow that optimum's plans (default: round_robin)",
    )
    simulate.add_argument(
        "--initial", type=float, nargs=2, metavar=("LOW", "HIGH"), help="charges, as fractions of the battery"
    )
    add_flags(assign, _ASSIGNING)
    add_flags(route, _ROUTING)
    add_flags(simulate, _SIMULATING)


def add_flags(parser: Any, keywords: dict[str, Any]) -> None:
    """Add a flag for each keyword, from its type, placeholder and help."""
    for name, (kind, metavar, purpose) in keywords.items():
        parser.add_argument(flag(name), type=kind, metavar=metavar, help=purpose)


def solving_command(subparsers: Any, name: str, purpose: str, run: Any) -> ArgumentParser:
    """Add a command that takes a scenario, and prints or saves a result."""
    parser = subparsers.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
    parser.set_defaults(run=run)
    add_scenario_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    parser.add_argument(
        "--out", metavar="PATH", help="save as .csv, .xlsx, .json, .geojson, .tntp or .html, or to a folder"
    )
    return parser


def scenario_to_solve(args: Namespace) -> Any:
    """The command's scenario."""
    if args.out:
        from evlab.io.export import checked_target

        checked_target(args.out)  # before the solve, not after it
    return scenario_from(args)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The keywords whose flags were given. The others keep the verb's own defaults."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _assign(args: Namespace) -> int:
    flow = evlab.assign(
        scenario_to_solve(args), **given(args, *_ASSIGNING, "optimum", "solver", "unreachable")
    )
    priced = any(charger.price or charger.fee for charger in flow.scenario.chargers)
    shown = {
        "Largest unserved trips": flow.unserved.nlargest(ROWS_SHOWN, "flow")
        if flow.scenario.limits_patience
        else "",
        "Vehicle types": flow.vehicles if flow.scenario.vehicles else "",
        "Busiest stations": _busiest(flow, "energy", *(["revenue"] if priced else [])),
        "Busiest arcs": flow.arcs.nlargest(ROWS_SHOWN, "flow")[
            ["source", "target", "flow", "time", "saturation"]
        ],
        "Largest trips dropped": flow.dropped.nlargest(ROWS_SHOWN, "flow"),
    }
    tables = None
    if args.routes:
        one_table = args.out and Path(args.out).suffix.lower() in (".csv", ".tsv")
        tables = ["routes"] if one_table else [*flow._TABLES, "routes"]
    return finish(args, flow, shown, tables)


def _route(args: Namespace) -> int:
    from evlab.core.solvers.trips import chosen_vehicle

    scenario = scenario_to_solve(args)
    vehicle = chosen_vehicle(scenario, args.vehicle)
    if args.initial is not None:
        if vehicle is None:
            raise evlab.InputError("--initial needs an electric vehicle.")
        vehicle = vehicle.replace(initial=args.initial)
    by_text = {str(node): node for node in scenario.network.ids}
    trip = evlab.route(
        scenario,
        by_text.get(args.origin, args.origin),
        by_text.get(args.destination, args.destination),
        vehicle or "conventional",
        value_of_time=args.value_of_time,
        traffic=evlab.assign(scenario, args.traffic) if args.traffic else None,
        solver=args.solver,
    )
    stops = trip.stops.drop(columns=["charger", "leg"])
    return finish(args, trip, {"Path": " → ".join(map(str, trip.path)), "Stops": stops}, None)


def _simulate(args: Namespace) -> int:
    scenario = scenario_to_solve(args)
    policy = evlab.assign(scenario, args.policy) if args.policy in OPTIMA else args.policy
    run = evlab.simulate(scenario, policy, **given(args, *_SIMULATING, "initial"))
    shown = {"Busiest stations": _busiest(run, "wait_p95", "turned_away", "peak_power")}
    if run.settings.days:
        longest = run.hours.nlargest(ROWS_SHOWN, "wait")
        shown["Longest waits by hour"] = longest[longest["wait"] > 0]
    if scenario.vehicles and not args.json:
        print(
            f"Of electric trips, {run.unserved_share:.1%} are unserved and {run.stranded_share:.1%} stranded."
            f" The others wait {run.electric_wait:,.1f} minutes on average.\n"
        )
    return finish(args, run, shown, None)


def _busiest(result: Any, *columns: str) -> Any:
    stations = result.stations.sort_values(["utilisation", "load"], ascending=False)
    return stations[["name", "plugs", "load", "utilisation", "wait", *columns]].head(ROWS_SHOWN)


def finish(args: Namespace, result: Any, shown: dict[str, Any], tables: list[str] | None) -> int:
    """Save and print a result, with the tables in `shown` under their titles."""
    if args.out:
        result.save(args.out, tables)
    if args.json:
        from evlab.io.export import to_json

        print(to_json(result, tables))
        return 0
    print(result)
    for title, part in shown.items():
        if len(part):
            text = (
                part if isinstance(part, str) else part.to_string(index=False, float_format="{:,.2f}".format)
            )
            print(f"\n{title}\n{text}")
    if args.out:
        print(f"\nSaved {args.out}")
    return 0
