"""Labels, and the dominance among those at one node.

A label keeps its last charger open. It says that the vehicle can be at a node with any level from `low` to
`high`, for `cost + slope × (level − low)`: the amount is settled only when the road ahead demands it. A stop
makes one label for each step of its curve, so every label is a straight segment, whether curves rise or fall.

More charge is never worse, so one label dominates another at the levels that it reaches as cheaply. With
breaks, it must also have driven no longer since its last one, or be cheaper by a whole break.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import leaf, subroutine
from evlab.core.kernels.battery import TINY_KWH, Battery, limits_on, plug_minutes
from evlab.core.kernels.heap import Records
from evlab.core.kernels.plans import Plans
from evlab.core.model.tables import Ints

ROUNDING = 1e-13  # costs closer than this, relatively, are equal
LABEL = np.dtype(
    [(name, "f8") for name in ("low", "high", "cost", "slope")]
    + [("least", "f8")]  # the least cost of this label and the later ones
    + [("later", "i4"), ("earlier", "i4")]  # the chain of settled labels at this node, by rising `high`
    + [("node", "i4"), ("parent", "i4")]
    + [("step", "i4")]  # the arc that led here, or -1 - charger
    + [("breaks", "i4"), ("clock", "f8")]  # the breaks taken so far, and the minutes driven since the last
    + [("arrival", "f8"), ("lean", "f8")]  # a stop that ends at a level began at `arrival + lean × level`
)


class Segment(NamedTuple):
    """A label's levels and costs. It is empty if `high < low`."""

    low: float
    high: float
    cost: float
    slope: float


@leaf
def trimmed(labels: Records, index: int, segment: Segment, clock: float, rest: float) -> Segment:
    """Cut from both ends of a segment the levels that the settled labels, chained from `index`, dominate."""
    low, high, cost, slope = segment
    while index >= 0:
        other = labels[np.uint32(index)]
        index = other.later
        if other.least > (cost + slope * (high - low)) * (1 + ROUNDING):
            break
        if other.high < low - TINY_KWH:
            continue
        top, covers = min(high, other.high), other.high >= high - TINY_KWH
        # Find how much dearer the other label is at each end of the levels that the two share. It serves any
        # level below its `low` at its `cost`, so the difference is linear but for a bend there.
        lead = other.cost - cost * (1 + ROUNDING) + (rest if other.clock > clock else 0.0)
        at_low = lead + other.slope * max(low - other.low, 0.0)
        at_top = lead + other.slope * max(top - other.low, 0.0) - slope * max(top - low, 0.0)
        if at_low > 0 and (at_top > 0 or not covers):
            continue
        if at_low > 0 or at_top > 0:
            bend = min(max(low, other.low), top)
            at_bend = at_low - slope * (bend - low)
            if at_bend <= 0 < at_low:
                top = low + at_low / slope
            else:
                top = bend + (top - bend) * at_bend / (at_bend - at_top)
            if at_low > 0:
                high = min(top, high)
                continue
        elif covers:
            return Segment(low, -np.inf, cost, slope)
        if top > low:
            low, cost = min(top, high), cost + slope * (top - low)
    return Segment(low, high, cost, slope)


@leaf
def band_of(level: float, full: float, bands: int) -> int:
    """Which of the battery's equal bands a level is in."""
    return min(max(int((level - 2 * TINY_KWH) / full * bands), 0), bands - 1)


@leaf
def keep(labels: Records, entries: Ints, full: float, index: int) -> None:
    """Settle a label: chain it among those at its node.

    `entries` holds, for each band of the battery, the chain's first label that reaches it, or -1.
    """
    label = labels[index]
    top = band_of(label.high + 4 * TINY_KWH, full, len(entries))
    band = top
    while band and entries[band] < 0:
        band -= 1
    after = entries[band]
    before = labels[after].earlier if after >= 0 else np.int32(-1)
    while after >= 0 and labels[after].high < label.high:
        before, after = after, labels[after].later
    label.earlier, label.later, label.least = before, after, label.cost
    if after >= 0:
        labels[after].earlier, label.least = index, min(label.cost, labels[after].least)
    if before >= 0:
        labels[before].later = index
    while before >= 0 and labels[before].least > label.least:
        labels[before].least, before = label.least, labels[before].earlier
    while top >= 0 and entries[top] == after:
        entries[top], top = index, top - 1


@leaf
def has_driven(labels: Records, index: int) -> bool:
    """Whether the plan that ends in this label has any arc."""
    while labels[index].parent >= 0 and labels[index].step < 0:
        index = np.int64(labels[index].parent)
    return labels[index].parent >= 0


@subroutine
def write_plan(labels: Records, last: int, battery: Battery, out: Plans, row: int) -> bool:
    """Write the plan that ends in label `last`, if there is room for it.

    It goes backward from the destination, so that each stop charges just what the rest of the plan needs.
    """
    arcs, stops = out.first_arc[row], out.first_stop[row]
    for writing in (False, True):  # count first, then fill from the end
        label, level = labels[last], min(max(labels[last].low, battery.final), labels[last].high)
        while label.parent >= 0:
            parent = labels[label.parent]
            if label.step >= 0:
                arcs += -1 if writing else 1
                if writing:
                    out.arcs[arcs] = label.step
                level = max(level, limits_on(battery, label.step)[0])
                level = min(max(level + battery.energy[label.step], parent.low), parent.high)
            else:
                arrival = min(max(label.arrival + label.lean * level, parent.low), parent.high)
                if level > arrival + TINY_KWH:
                    stops += -1 if writing else 1
                    if writing:
                        stop = out.stops[stops]
                        stop.after, stop.charger = arcs - out.first_arc[row], -1 - label.step
                        stop.arrival, stop.departure = arrival, level
                        least = battery.rest * (label.breaks - parent.breaks)
                        stop.minutes = max(plug_minutes(battery, stop.charger, arrival, level), least)
                level = arrival
            label = parent
        if not writing:
            if arcs > len(out.arcs) or stops > len(out.stops):
                return False
            out.first_arc[row + 1], out.first_stop[row + 1] = arcs, stops
    return True
