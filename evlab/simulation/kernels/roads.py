"""Congestion, from the number of vehicles that have entered an arc within a sliding window."""

import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.costs import arc_time
from evlab.core.kernels.heap import Records
from evlab.simulation.kernels.state import Record, Traffic


@leaf
def forget_old(clock: Record, roads: Traffic) -> None:
    """Drop the entries that have left the window. They are in order of time, so one ring serves all arcs."""
    while clock.entries and roads.ring[clock.oldest].time <= clock.now - clock.window:
        entry = roads.ring[clock.oldest]
        roads.arcs[entry.arc].entered -= entry.vehicles
        clock.oldest, clock.entries = (clock.oldest + 1) & (len(roads.ring) - 1), clock.entries - 1


@leaf
def present_time(clock: Record, roads: Traffic, arc: int) -> tuple[float, bool]:
    """An arc's minutes now, and whether they are held down by the cap on a jam."""
    road = roads.arcs[arc]
    if road.flat:
        return road.time, road.top < 0
    load = roads.steady[clock.hour, arc] + 60 * max(road.entered, 0.0) / clock.window
    return arc_time(roads.resources, roads.pieces, arc, min(load, road.top))[0], load > road.top


@leaf
def enter(clock: Record, roads: Traffic, arc: int, vehicles: float) -> None:
    """Count these vehicles in an arc's traffic."""
    entry = roads.ring[(clock.oldest + clock.entries) & (len(roads.ring) - 1)]
    entry.time, entry.vehicles, entry.arc = clock.now, vehicles, arc
    roads.arcs[arc].entered += vehicles
    clock.entries += 1


@leaf
def extended(clock: Record, paths: Records, path: int, arc: int) -> int:
    """The link of the prefix tree that adds an arc to a path."""
    link = paths[path].child
    while link >= 0 and paths[link].arc != arc:
        link = paths[link].sibling
    if link < 0:
        link, new = clock.links, paths[clock.links]
        new.parent, new.arc, new.child, new.sibling = path, arc, np.int32(-1), paths[path].child
        paths[path].child = link
        clock.links += 1
    return link
