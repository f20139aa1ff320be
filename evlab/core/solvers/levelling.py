"""Levelling the costs of the known plans: the restricted problem of column generation."""

from collections.abc import Callable

from evlab.core.kernels.costs import FIRST_COME, Prices
from evlab.core.kernels.plans import Plans
from evlab.core.kernels.swaps import Hashes, Swaps, differences, level, pair_up
from evlab.core.model.tables import Floats

MOST_ENTRIES = 2e7  # swap entries visited between two looks at the clock
MOST_SWEEPS = 400  # before shifting counts as crawling
MOST_TURNS = 10


def level_costs(
    plans: Plans,
    flow: Floats,
    prices: Prices,
    arcs: int,
    salt: Hashes,
    tolerance: float,
    in_time: Callable[[], bool],
) -> None:
    """Change `flow` and `prices` until the excess cost is within `tolerance`, or the budget is spent."""
    first_member, next_member, sides = pair_up(plans, flow, prices, salt, arcs)
    entries = differences(plans, sides[first_member], prices, arcs)
    swaps = Swaps(*entries, first_member, next_member, sides)
    budget = min(MOST_ENTRIES, float(MOST_SWEEPS * (swaps.first_entry[-1] + len(salt))))
    excesses: list[float] = []
    for _ in range(MOST_TURNS):
        excesses.append(level(swaps, flow, prices, tolerance, budget))
        stuck = len(excesses) > 2 and min(excesses[-2:]) > 0.9 * min(excesses[:-2])
        if excesses[-1] <= tolerance or stuck or not in_time():
            return
        from evlab.core.solvers import newton  # here, since SciPy is slow to import and most runs do without

        if prices.system or FIRST_COME not in prices.resources["kind"]:
            newton.descend(plans, flow, prices, arcs, in_time)
        else:
            newton.pivot(plans, flow, prices, arcs, tolerance / 2, in_time)
