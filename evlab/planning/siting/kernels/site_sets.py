"""A growing list of sets of sites for each trip, in one flat array."""

from typing import NamedTuple

import numba
import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.plans import Offsets
from evlab.core.model.tables import Ints


class Shelves(NamedTuple):
    """Trip `t` has the sets in `pool[start[t]:end[t]]`, each as its size followed by its sites."""

    start: Offsets
    end: Offsets
    limit: Offsets  # where the trip's shelf is full, and must move to the free end of the pool
    used: Offsets  # one number: where that free end begins
    pool: Ints


def empty_shelves(trips: int) -> Shelves:
    """No sets yet."""
    start, end, limit = np.zeros((3, trips), np.int64)
    return Shelves(start, end, limit, np.zeros(1, np.int64), np.empty(1024 + 64 * trips, np.int32))


def with_room(shelves: Shelves) -> Shelves:
    """The same sets, in a larger pool if the last call of `shelve` found none."""
    if shelves.used[0] <= len(shelves.pool):
        return shelves
    pool = np.empty(2 * shelves.used[0], np.int32)
    pool[: len(shelves.pool)] = shelves.pool
    return shelves._replace(pool=pool)


@leaf
def shelve(shelves: Shelves, trip: int, sites: Ints) -> bool:
    """Add a set to a trip's list, if the pool has room."""
    start, end, pool = shelves.start[trip], shelves.end[trip], shelves.pool
    if end + len(sites) >= shelves.limit[trip]:
        moved = shelves.used[0]
        shelves.used[0] += 2 * (end - start + len(sites) + 1)
        if shelves.used[0] > len(pool):
            return False
        for at in range(end - start):
            pool[moved + at] = pool[start + at]
        shelves.start[trip], shelves.limit[trip], end = moved, shelves.used[0], moved + end - start
    pool[end] = len(sites)
    for at, site in enumerate(sites):
        pool[end + 1 + at] = site
    shelves.end[trip] = end + 1 + len(sites)
    return True


@numba.njit(inline="always")  # a leaf may not return a slice
def set_at(shelves: Shelves, at: int) -> Ints:
    """The set that begins at this place in the pool. The next begins at `at + 1 + len(set)`."""
    return shelves.pool[at + 1 : at + 1 + shelves.pool[at]]
