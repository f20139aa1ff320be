"""The arguments by which a command names a scenario, says how to read it, and changes it."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

import evlab

EXAMPLES = ("seven_node", "thirteen_node", "corridor")
# Keywords of `evlab.load` that have a flag of their own. --set reaches all the others.
_FILES = ("nodes", "demand", "zones", "chargers", "vehicles", "candidates", "profile")
_READING = {
    "time_unit": ("UNIT", "of times whose heading states none, such as h"),
    "length_unit": ("UNIT", "of lengths, such as mi"),
    "speed_unit": ("UNIT", "of speeds, such as mph"),
    "speed": ("KMH", "on arcs with neither time nor speed"),
    "capacity_per": ("lane|link", "what a capacity is that of"),
    "sheet": ("NAME", "a workbook's sheet of arcs"),
    "encoding": ("NAME", "of text that is not Unicode, such as cp1252"),
    "decimal": ("MARK", "the decimal mark, . or ,"),
    "least_class": ("CLASS", "of OpenStreetMap's roads to keep, such as secondary"),
    "layer": ("NAME", "of a GIS file"),
    "crs": ("CRS", "of coordinates that state none, such as EPSG:25832"),
    "matrix": ("NAME", "one of an OMX file's matrices"),
    "trips": ("FLOW", "vehicles an hour between all places, in a gravity estimate"),
    "period": ("SPAN", "over which the demand's trips are counted, such as day"),
    "timezone": ("ZONE", "of the road, for a profile's timestamps"),
    "assumed_power": ("KW", "of plugs whose power a list does not state; in a register, of DC plugs"),
    "least_power": ("KW", "leave out slower chargers"),
    "within": ("KM", "leave out chargers that are further from the network"),
}
_SWITCHES = {
    "two_way": "rows are roads in both directions",
    "geographic": "x and y are longitude and latitude",
    "hills": "elevations and grades count",
    "capacities": "OpenStreetMap's roads congest",
    "trucks": "read the roads and speed limits for trucks",
    "cut": "chargers stand on the nearest road, and not at the nearest node",
    "merge": "like chargers at one node share a queue",
}
_SETTINGS = {
    "patience": ("MINUTES", "that an electric driver may lose; trips that would lose more are unserved"),
    "detour": ("FRACTION", "the same, as a fraction of the quickest time"),
    "queue": ("first-come|mmc", "the law of stations' queues"),
    "spread": ("SCV", "of visit lengths about the planned ones, in first-come queues"),
    "toll_weight": ("MINUTES", "that one unit of toll is worth"),
    "distance_weight": ("MINUTES", "that one km is worth"),
}
_SCALES = {
    "electric": ("SHARE", "of the demand that is electric"),
    "consumption": ("FACTOR", "on every vehicle's consumption, such as 1.3 for winter"),
    "price": ("FACTOR", "on every price of a kWh"),
    "scale_demand": ("FACTOR", "on every flow"),
    "scale_power": ("FACTOR", "on every charger's power"),
}


def add_scenario_arguments(parser: ArgumentParser) -> None:
    """Add SCENARIO and its options to a command. `scenario_from` reads them."""
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        help=f"a TOML file, workbook, GMNS folder or network file; or {', '.join(EXAMPLES)}",
    )
    reading, changing = map(parser.add_argument_group, ("reading the scenario", "changing the scenario"))
    files = {name: ("FILE", f"a file of {name}, in place of the scenario's") for name in _FILES}
    for name, (metavar, purpose) in (files | _READING).items():
        reading.add_argument(flag(name), metavar=metavar, help=purpose)
    for name, (metavar, purpose) in (_SETTINGS | _SCALES).items():
        changing.add_argument(
            flag(name), metavar=metavar, help=purpose, type=str if name == "queue" else float
        )
    for name, purpose in _SWITCHES.items():
        reading.add_argument(flag(name), action=BooleanOptionalAction, help=purpose)
    reading.add_argument(
        "--columns",
        action="append",
        default=[],
        metavar="COLUMN=HEADING",
        help="such as time=Fahrzeit; setup= ignores one",
    )
    reading.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="[PART.]OPTION=VALUE",
        help="any option of evlab.load that a message names, such as far=2 or chargers.sheet=Sites",
    )


def scenario_from(args: Namespace) -> Any:
    """The scenario that the arguments of `add_scenario_arguments` describe."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    options = {name: _typed(name, given[name]) for name in _READING if name in given}
    options |= {name: given[name] for name in (*_FILES, *_SWITCHES, *_SETTINGS) if name in given}
    if args.columns:
        options["columns"] = dict(_pair("--columns", text) for text in args.columns)
    for text in args.set:
        _set(options, *_pair("--set", text))
    if args.scenario not in EXAMPLES or Path(args.scenario).exists():
        scenario = evlab.load(args.scenario, **options)
    else:
        scenario = getattr(evlab.examples, args.scenario)()
        if options:
            from evlab.io.scenario_files.loading import amended

            scenario = amended(scenario, **options)
    scales = {name.removeprefix("scale_"): given[name] for name in _SCALES if name in given}
    return scenario.scaled(**scales) if scales else scenario


def flag(name: str) -> str:
    """A keyword as a command spells it."""
    return "--" + name.replace("_", "-")


def _typed(name: str, text: str) -> Any:
    from evlab.io.tables.cells import typed_value

    return typed_value(name, text)


def _pair(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise evlab.InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
    return name.strip(), value.strip()


def _set(options: dict[str, Any], dotted: str, text: str) -> None:
    """Set an option, which may lie in sections: `chargers.columns.power`."""
    *sections, name = dotted.replace("-", "_").split(".")
    for section in sections:
        if not isinstance(entry := options.setdefault(section, {}), dict):
            options[section] = {"file" if section in _FILES else "name": entry}
        options = options[section]
    options[name] = text if sections[-1:] == ["columns"] else _typed(name, text)
