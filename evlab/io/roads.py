"""A network from tables of arcs and nodes, whichever format they came in."""

from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import InputError
from evlab.io.columns import key
from evlab.io.files import blaming
from evlab.io.options import Options
from evlab.io.table import Table
from evlab.io.terrain import with_hills
from evlab.model import Network
from evlab.model.tables import Floats


def build_network(arcs: Table, nodes: Table | None, options: Options, lanes: Floats | None = None) -> Network:
    """The network of two tables. Where `lanes` are given, capacity is per lane."""
    if not len(arcs):
        raise InputError(f"{arcs.name} holds no arcs.")
    node_frame = None if nodes is None else _node_frame(nodes)
    frame = _arc_frame(arcs, None if node_frame is None else node_frame["node"].tolist(), options)
    if lanes is not None and "capacity" in frame:
        frame["capacity"] *= lanes
    geographic = options.geographic
    if geographic is None and nodes is not None and key(nodes.headings.get("y", "")).startswith("lat"):
        geographic = _within_globe(nodes)
    with blaming(arcs.name):
        network = Network(_with_returns(frame, arcs, options), node_frame, geographic=geographic)
    if nodes is None or "elevation" not in nodes:
        return network
    return with_hills(network, nodes.numbers("elevation", signed=True), options, nodes.name)


def _node_frame(table: Table) -> pd.DataFrame:
    frame: dict[str, Any] = {"node": pd.Series(table.ids("node"))}
    table.refuse(frame["node"].duplicated(), "node", "an earlier row has that node. Remove one")
    frame |= {name: table.numbers(name, signed=True) for name in ("x", "y", "elevation") if name in table}
    if "through" in table:
        frame["through"] = table.flags("through")
    table.warn_of_others(kept=True)
    return pd.DataFrame(frame | table.extras())


def _within_globe(nodes: Table) -> bool | None:
    """True for longitudes and latitudes, after refusing any out of range; None if there are none."""
    x, y = (nodes.numbers(axis, signed=True) for axis in "xy")
    nodes.refuse(np.abs(x) > 180, "x", "a longitude must be within ±180")
    nodes.refuse(np.abs(y) > 90, "y", "a latitude must be within ±90. Check that the two are not swapped")
    return bool(np.isfinite(x + y).any()) or None


def _arc_frame(table: Table, nodes: list[Any] | None, options: Options) -> pd.DataFrame:
    unlisted = "the table of nodes does not list it. Add it there, or give no table of nodes"
    frame: dict[str, Any] = {end: table.ids(end, nodes, unknown=unlisted) for end in ("source", "target")}
    length = table.numbers("length", unit=options.length_unit)
    time = table.numbers("time", unit=options.time_unit)
    untimed = np.isnan(time)
    uses_speed = untimed.any() and not np.isnan(length).all()
    if uses_speed:
        speed = table.numbers("speed", unit=options.speed_unit)
        speed[np.isnan(speed)] = options.speed or np.nan
        if "time" not in table:
            if "speed" not in table and options.speed is None:
                table.warn_of_others(kept=True)
                raise InputError(
                    f"{table.name} needs a column 'time' or 'speed', or the option speed (km/h) for all arcs."
                )
            table.refuse(np.isnan(length), "length", "must be a number, to give the arc its time")
        if "speed" in table:
            halted = untimed & ((speed == 0) if "time" in table else ~(speed > 0))
            table.refuse(halted, "speed", "must be above 0, to give the arc its time")
        time[untimed] = 60 * length[untimed] / speed[untimed]
    table.refuse(np.isnan(time), "time", "must be a number, unless the arc has a length and a speed")
    frame |= {"time": time, "length": length} if "length" in table else {"time": time}
    rules: dict[str, dict[str, Any]] = {
        "capacity": {"positive": True, "unlimited": True},
        "energy": {"signed": True},
    }
    for name in ("capacity", "energy", "toll", "b", "power", "background"):
        if name in table:
            frame[name] = table.numbers(name, **rules.get(name, {}))
    table.warn_of_others(kept=True)
    carried = table.extras("speed", "lanes", "allowed_uses")
    return pd.DataFrame(frame | carried | ({"speed": speed} if uses_speed else {}))


def _with_returns(frame: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """The arcs with each two-way road followed by its way back."""
    both = [
        two_way if two_way is not None else not directed if directed is not None else bool(options.two_way)
        for two_way, directed in zip(table.flags("two_way"), table.flags("directed"), strict=True)
    ]
    if not any(both):
        return frame
    back = frame[both].rename(columns={"source": "target", "target": "source"})
    return pd.concat([frame, back]).sort_index(kind="stable")
