"""Shortest paths in a table of sites, where one number stands for a leg and the stop before it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import kernel
from evlab.core.model.tables import Floats, Ints

Matrix = NDArray[np.float32]  # half the memory of doubles, and twice as many to a vector instruction


class SiteTable(NamedTuple):
    """The cost of going on to the next stop at a site, or from the last one. It is infinite out of range."""

    first: Matrix  # by origin and site
    between: Matrix  # from site to site, and never negative
    last: Matrix  # by destination and site
    before: Matrix  # `between`, transposed


@kernel
def pass_through(matrix: Matrix, station: int) -> None:
    """Let every entry go by way of a station: one step of the Floyd-Warshall algorithm."""
    onward = matrix[station].copy()
    for row in matrix:
        there = row[station]
        if there < np.inf:
            for column in range(len(row)):
                row[column] = min(row[column], there + onward[column])


@kernel
def by_way_of(start: Matrix, between: Matrix, sites: Ints) -> Matrix:
    """From each row of `start`, the least cost to every site, with stops at `sites` alone (Bellman-Ford)."""
    least, passed = start.copy(), np.empty(len(sites), np.float32)
    for at in range(len(least)):
        row, changed = least[at], True
        passed[:] = np.inf
        while changed:
            changed = False
            for index, site in enumerate(sites):
                there, onward = row[site], between[site]
                if there < passed[index]:
                    passed[index], changed = there, True
                    for column in range(len(row)):
                        row[column] = min(row[column], there + onward[column])
    return least


@kernel
def trip_costs(ahead: Matrix, behind: Matrix, origin: Ints, destination: Ints) -> Floats:
    """Each trip's least cost through any one column."""
    least = np.empty(len(origin))
    for trip in range(len(origin)):
        there, on, cost = ahead[origin[trip]], behind[destination[trip]], np.float32(np.inf)
        for column in range(len(there)):
            cost = min(cost, there[column] + on[column])
        least[trip] = cost
    return least


@kernel
def add_gains(
    ahead: Matrix,
    behind: Matrix,
    origin: Ints,
    destination: Ints,
    limit: Floats,
    weight: Floats,
    gain: Floats,
) -> None:
    """Add each trip's weight to every column through which it is within its limit."""
    for trip in range(len(origin)):
        there, on = ahead[origin[trip]], behind[destination[trip]]
        most, own = np.float32(limit[trip]), weight[trip]
        for column in range(len(gain)):
            gain[column] += own if there[column] + on[column] <= most else 0.0
