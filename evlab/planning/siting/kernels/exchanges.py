"""What every exchange of one site for another would serve, in one pass over the known covers.

This is Whitaker's fast interchange (1983), for trips that may need several sites at once.
"""

import numpy as np

from evlab.core.kernels import kernel, leaf
from evlab.core.kernels.plans import Offsets
from evlab.core.model.tables import Floats, Ints
from evlab.planning.siting.kernels.site_sets import Shelves, set_at

NONE = -1  # as a site, a row or a column


@kernel
def add_exchanges(covers: Shelves, weight: Floats, row_of: Ints, table: Floats) -> None:
    """Add the trips to `table`, which has a row for each open site and a column for each site.

    `row_of` gives each site's row, or NONE if it is closed. The last row gets what is served as things are,
    in its last column, and what opening each site would add to that. Other rows get the change in both if
    their site closes.
    """
    longest = 0
    for trip in range(len(weight)):
        longest = max(longest, covers.end[trip] - covers.start[trip])
    # The place of each cover that lacks at most one site, and that site.
    near = np.empty((longest, 2), np.int64)
    seen, involved = np.zeros(table.shape[1], np.int64), np.zeros(len(row_of), np.int64)
    turn = 0
    for trip, flow in enumerate(weight):
        count, at = 0, covers.start[trip]
        while at < covers.end[trip]:
            closed, lacking = 0, NONE
            for site in set_at(covers, at):
                if row_of[np.uint32(site)] == NONE:
                    closed, lacking = closed + 1, site
            near[count, 0], near[count, 1] = at, lacking
            count, at = count + (closed <= 1), at + 1 + covers.pool[at]
        turn = _credit(covers, near[:count], NONE, flow, table[NONE], seen, turn)
        for index in range(count):
            for site in set_at(covers, near[index, 0]):
                if row_of[site] != NONE and involved[site] <= trip:
                    involved[site] = trip + 1
                    turn = _credit(covers, near[:count], site, flow, table[row_of[site]], seen, turn)
                    turn = _credit(covers, near[:count], NONE, -flow, table[row_of[site]], seen, turn)


@leaf
def _credit(
    covers: Shelves, near: Offsets, without: int, flow: float, row: Floats, seen: Offsets, turn: int
) -> int:
    """Credit a trip to the last column if it is served without a site, or else to each site that mends it."""
    turn += 1
    for served in (True, False):
        for index in range(len(near)):
            lacking = near[index, 1]
            if (lacking == NONE) != served or seen[lacking] == turn:
                continue
            if without == NONE or without not in set_at(covers, near[index, 0]):
                row[lacking] += flow
                seen[lacking] = turn
                if served:
                    return turn
    return turn
