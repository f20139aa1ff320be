"""Describes the public surface of whichever evlab is importable: python surface.py > FILE.json"""

import inspect
import json
import warnings
from functools import cache

import pandas as pd

import evlab


def parameters(call):
    """[name, kind, default] of each parameter."""
    found = inspect.signature(call).parameters.values()
    return [
        f"{p.name} {p.kind.name.lower()} {'required' if p.default is p.empty else repr(p.default)}"
        for p in found
    ]


def signatures(owner=evlab, prefix="evlab"):
    """The parameters of every public function, class and method, and None for every other public name."""
    found = {}
    names = owner.__all__ if inspect.ismodule(owner) else [name for name in dir(owner) if name[0] != "_"]
    for name in names:
        value, path = getattr(owner, name), f"{prefix}.{name}"
        is_ours = callable(value) and getattr(value, "__module__", "").startswith("evlab")
        is_error = inspect.isclass(value) and issubclass(value, BaseException)
        found[path] = parameters(value) if is_ours and not is_error else None
        if inspect.ismodule(value) or (is_ours and inspect.isclass(value) and not is_error):
            found |= signatures(value, path)
    return found


@cache
def results():
    """A result of each kind."""
    scenario = evlab.examples.corridor()
    flow = evlab.assign(scenario, "user")
    arcs = [{"source": a, "target": b, "time": 60, "length": 100} for a, b in ("AB", "BC", "CD")]
    line = evlab.Scenario(
        evlab.Network(arcs),
        [("A", "C", 6), ("A", "D", 2)],
        [evlab.Vehicle(30, consumption=0.2)],
        candidates=[evlab.Charger(node, 60) for node in "BC"],
    )
    counts = flow.arcs[["source", "target"]].assign(count=1.1 * flow.arcs["flow"])
    with warnings.catch_warnings(action="ignore"):
        return [
            evlab.route(scenario, "West", "East", "Saloon"),
            flow,
            evlab.simulate(scenario, policy=flow, seed=0, duration=60, replications=2),
            evlab.compare(flow, flow),
            evlab.validate(flow, counts),
            evlab.calibrate(scenario, counts),
            evlab.site(line, budget=2),
            evlab.site(line, budget=[1, 2]),
            evlab.size(line.replace(chargers=line.candidates)),
            evlab.build(line, budget=9),
            evlab.build(line, budget=[3, 9]),
        ]


def attributes():
    """The public attributes of each result, including those that its class does not declare."""
    return {type(result).__name__: [name for name in dir(result) if name[0] != "_"] for result in results()}


def columns():
    """The columns of each result's tables, and the names in its summary."""
    found = {}
    for result in results():
        values = {name: getattr(result, name) for name in dir(result) if name[0] != "_"}
        tables = {name: list(value) for name, value in values.items() if isinstance(value, pd.DataFrame)}
        tables["summary"] = list(result.summary().index)
        found |= {f"{type(result).__name__}.{name}": names for name, names in tables.items()}
    return found


def notebooks():
    """The parameters of each bundled notebook."""
    from evlab.reports.catalog import bundled, read
    from evlab.reports.parameters import declared

    # papermill's own inspection misses a parameter whose annotation is a union.
    return {path.stem: list(declared(read(path))) for path in bundled()}


def flags():
    """The options of each command."""
    from evlab.cli import _parser

    commands = _parser()._subparsers._group_actions[0].choices
    return {name: sorted(parser._option_string_actions) for name, parser in commands.items()}


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (signatures, attributes, columns, notebooks, flags)}
    rows = [
        f"{json.dumps(f'{part} {name}')}: {json.dumps(value)}"
        for part in parts
        for name, value in parts[part].items()
    ]
    print("{\n" + ",\n".join(rows) + "\n}")
