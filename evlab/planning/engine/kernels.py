"""The equilibrium of queues among known plans, by Newton's method on the stations' waits.

A plan's *margin* is what is left of its trip's allowance after detours, charging and waits. A trip's shares
are the projection of its margins, over `blur`, on the simplex ("sparsemax": Martins and Astudillo, 2016), so
they are exact but for near ties, and continuous. The waits at which each station carries what its plans bring
then minimise a convex function of one variable a station: the dual of Beckmann's program.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import kernel, leaf
from evlab.core.kernels.plans import Offsets
from evlab.core.model import queue
from evlab.core.model.tables import Floats, Ints

MOST_STEPS = 60
MIXING_STEPS = 25  # after these, the mix of visit lengths is held, since first-come queues can circle
PRECISION = 1e-3  # minutes of a wait
USUAL_VISIT = 30.0  # minutes, at a station that has had no visit yet

_erlang_wait, _effective_visit = leaf(queue.erlang_wait), leaf(queue.effective_visit)


class KnownPlans(NamedTuple):
    """Trip `t` may give up, or take one of the plans from `first[t]` to `first[t + 1]`."""

    first: Offsets
    rate: Floats  # by trip
    stake: (
        Floats  # by trip: 1 if giving up leaves it unserved, and 0 if it then takes a slow road with no stop
    )
    slack: Floats  # by plan: its margin with no queues
    station: Ints  # by plan and stop, filled up with -1
    minutes: Floats  # likewise
    blur: float  # minutes within which two margins share a trip
    first_come: bool  # whether a wait is paid by the visit, or else by the minute at the plug
    spread: float


@kernel
def balance(choices: KnownPlans, plugs: Floats, loads: Floats, waits: Floats, price: Floats) -> Floats:
    """Move `price`, each station's wait, to the equilibrium, and return the sums of `_choose` there.

    A row of `loads` and `waits` tabulates a station's M/M/c queue, in busy plugs and in visit lengths.
    """
    count = len(price)
    sums, slopes, step = np.empty((count + 1, 3)), np.empty((count, count)), np.empty(count)
    scores, trial, spare = np.empty(len(choices.slack)), np.empty(count), np.empty(count)
    # The minutes that one unit of demand holds a plug, and the price of a wait of one visit length.
    unit = np.full(count, USUAL_VISIT if choices.first_come else 1.0)
    scale, column = unit.copy(), np.int64(choices.first_come)
    _choose(choices, price, scores, sums, slopes)
    for turn in range(MOST_STEPS):
        for at in range(count):
            minutes, visits, squares = sums[at, 0], sums[at, 1], (1 + choices.spread) * sums[at, 2]
            if choices.first_come and turn < MIXING_STEPS and minutes > 1e-6:
                unit[at], scale[at] = (
                    minutes / visits,
                    _effective_visit(minutes, visits, squares, plugs[at])[0],
                )
            # The secant to the wait that today's demand would cause, since the tangent overshoots at a pole.
            spare[at] = (
                _between(price[at] / scale[at], waits[at], loads[at]) * 60 / unit[at] - sums[at, column]
            )
            rise = _between(minutes / 60, loads[at], waits[at]) * scale[at] - price[at]
            slopes[at, at] += abs(spare[at] / rise) + 1e-12 if abs(rise) > 1e-12 else 1e6
            step[at] = -spare[at]
        _solve(slopes, step)
        descent = longest = reach = 0.0
        for at in range(count):
            descent -= step[at] * spare[at]
            longest = max(longest, abs(step[at]) * USUAL_VISIT / unit[at])
            reach = max(reach, abs(step[at]) / (unit[at] + 2 * price[at]))
        if longest < PRECISION:
            break
        # Bisect on the derivative along the step, until it has lost most of its slope.
        low, high = 0.0, min(1.0, 1 / reach)
        length = high
        for halvings in range(30):
            for at in range(count):
                trial[at] = price[at] + length * step[at]
            _choose(choices, trial, scores, sums, slopes)
            derivative = 0.0
            for at in range(count):
                carried = _between(trial[at] / scale[at], waits[at], loads[at]) * 60 / unit[at]
                derivative += step[at] * (carried - sums[at, column])
            if derivative < 0.3 * descent and (halvings == 0 or derivative > -0.7 * descent):
                break
            low, high = (length, high) if derivative < 0 else (low, length)
            length = (low + high) / 2
        for at in range(count):
            price[at] = trial[at]
    return sums


@leaf
def _choose(choices: KnownPlans, price: Floats, scores: Floats, sums: Floats, slopes: Floats) -> None:
    """Let each trip choose at these waits.

    `sums` gets each station's `Usage`, and in its last row the trips served and their margins. `slopes` gets
    how fast the demand at each station falls with the wait at each.
    """
    station, minutes, stops = choices.station, choices.minutes, choices.station.shape[1]
    sums[:], slopes[:] = 0.0, 0.0
    for trip in range(len(choices.rate)):
        rate, start, end = choices.rate[trip], choices.first[trip], choices.first[trip + 1]
        for plan in range(start, end):
            margin = choices.slack[plan]
            for stop in range(stops):
                if station[plan, stop] >= 0:
                    margin -= price[station[plan, stop]] * (
                        1.0 if choices.first_come else minutes[plan, stop]
                    )
            scores[plan] = margin / choices.blur
        level, chosen = _level(scores, start, end)
        for plan in range(start, end):
            flow = rate * max(scores[plan] - level, 0.0)
            sums[-1, 0] += flow * choices.stake[trip]
            sums[-1, 1] += flow * scores[plan] * choices.blur
            for stop in range(stops if flow > 0 else 0):
                at, visit = station[plan, stop], minutes[plan, stop]
                if at < 0:
                    break
                sums[at, 0] += flow * visit
                sums[at, 1] += flow
                sums[at, 2] += flow * visit**2
                for other in range(start, end if chosen > 1 else start):
                    weight = rate / choices.blur * ((other == plan) - 1 / chosen)
                    for there in range(stops if scores[other] > level else 0):
                        if station[other, there] >= 0:
                            both = 1.0 if choices.first_come else visit * minutes[other, there]
                            slopes[at, station[other, there]] += weight * both


@leaf
def _level(scores: Floats, start: int, end: int) -> tuple[float, int]:
    """The level above which a trip's scores add up to 1, and how many pass it (Michelot, 1986).

    Giving up scores -1, so that a plan with any margin serves its whole trip.
    """
    level, chosen = -2.0, 0
    for plan in range(start, end):
        level = max(level, scores[plan] - 1)
    for _ in range(2 + end - start):
        above = int(level < -1)
        total = -1.0 * above
        for plan in range(start, end):
            if scores[plan] > level:
                total += scores[plan]
                above += 1
        if above == chosen:
            break
        chosen, level = above, max(level, (total - 1) / above)
    return level, chosen


@leaf
def _between(x: float, xs: Floats, ys: Floats) -> float:
    """Linear interpolation, which goes on straight beyond the table's ends."""
    low, high = np.int64(0), np.int64(len(xs) - 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low])


@leaf
def _solve(matrix: Floats, right: Floats) -> None:
    """Gaussian elimination in place, for a positive definite matrix that is mostly zeros."""
    count = len(right)
    for pivot in range(count):
        for row in range(pivot + 1, count):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            if factor != 0:
                for column in range(pivot + 1, count):
                    matrix[row, column] -= factor * matrix[pivot, column]
                right[row] -= factor * right[pivot]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            right[row] -= matrix[row, column] * right[column]
        right[row] /= matrix[row, row]


@kernel
def steady_plugs(usage: Floats, wait: float, first_come: bool, spread: float) -> Offsets:
    """For each row of minutes, visits and squares, the fewest plugs whose steady wait is within `wait`."""
    fewest = np.zeros(len(usage), np.int64)
    for at in range(len(usage)):
        minutes, visits, squares = usage[at, 0], usage[at, 1], (1 + spread) * usage[at, 2]
        plugs = np.floor(minutes / 60) + 1
        while minutes > 1e-6:
            visit = _effective_visit(minutes, visits, squares, plugs)[0] if first_come else minutes / visits
            if _erlang_wait(minutes / 60, plugs)[0] * visit <= wait:
                break
            plugs += 1
        fewest[at] = plugs
    return fewest
