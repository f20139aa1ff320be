"""The local search over plugs at given sites. It runs on the quick model first, and then on assignments."""

from collections.abc import Callable
from itertools import product

import numpy as np

from evlab.core.model.tables import Ints
from evlab.planning.building.problem import UNLIMITED, Aim, JudgedPlan

Judge = Callable[[Ints], JudgedPlan]
Move = tuple[int, int, int]  # the station that gives plugs, the one that takes them, and how many
NOWHERE = -1
MOST_REPAIRS = 30
SLIGHT = 0.03  # where a peak sets the plugs, they are moved only if one is this part of the cost
FEW_STATIONS = 8  # up to so many, plugs are moved between every pair


def first_plugs(aim: Aim, judge: Judge, plugs: Ints) -> JudgedPlan:
    """Scale a plan's plugs down to the budget or the share. Stations that have UNLIMITED go by their load."""
    least = aim.options.least * (plugs > 0)
    wanted = np.where(plugs < UNLIMITED, plugs, judge(plugs).wanted).clip(least, aim.most) - least

    def scaled(part: float) -> Ints:  # the offsets let equal stations gain their plugs one at a time
        return least + (part * wanted + np.linspace(0.5, 0.49, len(least))).astype(np.int64)

    def enough(part: float) -> bool:
        if aim.budget is not None:
            return aim.options.cost(scaled(part)) > aim.spendable
        return aim.wait is None and not aim.miss(judge(scaled(part)))

    low, high = (0.0, 1.0) if enough(1) else (1.0, 1.0)
    while (high - low) * wanted.sum() > (1 + wanted.sum() / 200 if aim.budget is None else 0.01):
        middle = (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return repaired(aim, judge, judge(scaled(high if aim.budget is None else low)))


def repaired(aim: Aim, judge: Judge, now: JudgedPlan) -> JudgedPlan:
    """Add plugs where waits are too long, and then where drivers queue, until the aim is met."""
    count = 0
    for turn in range(MOST_REPAIRS):
        room, total = (aim.most - now.plugs) * (now.plugs > 0), now.plugs[now.plugs < UNLIMITED].sum()
        # Drivers follow new plugs, so after a few turns each crowded station gets some to spare.
        more = np.minimum(now.lacking + turn // 3 * (now.lacking > 0), room)
        if not more.any() and (short := aim.short(now)) and room.any():
            count = max(3 * count, int(2 * short * total), 1)
            need = (now.wanted * (now.wanted / now.plugs.clip(1)) ** 4) * (room > 0)
            more = np.minimum(np.diff((count * need.cumsum() / need.sum()).round(), prepend=0), room)
        if not more.any() or aim.options.cost(now.plugs + more) > aim.spendable:
            break
        last, now = now, judge(now.plugs + more.astype(np.int64))
        if count > total and aim.miss(now) > 0.99 * aim.miss(last):
            return last
    return now


def improved(aim: Aim, judge: Judge, guide: Judge, now: JudgedPlan, *, fine: bool = False) -> JudgedPlan:
    """Add, remove and move plugs for as long as that pays, in steps that halve down to one plug.

    `guide` ranks the moves, and `judge` decides on each. A `fine` search takes steps of one from the start.
    """
    options, many = aim.options, np.count_nonzero(now.plugs) > FEW_STATIONS
    step = 1 if fine else 2 ** int(np.log2(1 + options.extra(now.plugs).max(initial=0) / 8))
    while step:
        start, failures = now, 0
        trimmed = np.minimum(now.plugs, np.maximum(now.wanted, options.least))
        if aim.budget is None and (trimmed < now.plugs).any():
            now = min(now, repaired(aim, judge, judge(trimmed)), key=aim.rank)
        for move in _moves(aim, guide, now.plugs, step):
            failures += 1
            while (plugs := _moved(aim, now, move)) is not None and aim.rank(judge(plugs)) < aim.rank(now):
                now, failures = judge(plugs), 0
            if many and now is not start and failures > FEW_STATIONS:  # the ranking is out of date
                break
        step = step if now is not start and step == 1 else step // 2
    return now


def _moves(aim: Aim, guide: Judge, plugs: Ints, step: int) -> list[Move]:
    """The moves to try, first those between the stations whose plugs are worth least and most."""
    options = aim.options
    if aim.by_peak and options.price[plugs > 0].max(initial=0) < SLIGHT * options.cost(plugs):
        return []
    merit = guide(plugs).merit

    def loss(at: int, change: int) -> float:
        changed = plugs.copy()
        changed[at] = np.clip(plugs[at] + change, options.least[at], aim.most[at])
        return (merit - guide(changed).merit) / abs(changed[at] - plugs[at]) / (options.price[at] or 1e-9)

    givers = sorted(np.flatnonzero(options.extra(plugs)).tolist(), key=lambda at: loss(at, -step))
    takers = sorted(np.flatnonzero((plugs > 0) & (plugs < aim.most)).tolist(), key=lambda at: loss(at, step))
    if np.count_nonzero(plugs) <= FEW_STATIONS:
        sizes, pairs = (1, 2, 3), [*product(givers, takers)]
        pairs.sort(key=lambda pair: givers.index(pair[0]) + takers.index(pair[1]))
    else:
        sizes, pairs = (1,), [*zip(givers, takers[: len(takers) // 2], strict=False)]  # type: ignore[assignment]
        pairs += product(givers[:3], takers[:3])
    moves = [(giver, taker, size * step) for size in sizes for giver, taker in pairs if giver != taker]
    adding, removing = [(NOWHERE, at, step) for at in takers], [(at, NOWHERE, step) for at in givers]
    return removing + moves + adding if aim.budget is None else adding + moves + removing


def _moved(aim: Aim, now: JudgedPlan, move: Move) -> Ints | None:
    """The plan after a move, or None if it cannot be made. The taker gets what the money freed will buy."""
    options, plugs, (giver, taker, step) = aim.options, now.plugs.copy(), move
    if giver != NOWHERE:
        plugs[giver] = max(plugs[giver] - step, options.least[giver])
    if taker != NOWHERE:
        limit = now.cost * (1 + 1e-12) if aim.budget is None and not aim.miss(now) else aim.spendable
        bought = (limit - options.cost(plugs)) / options.price[taker] if options.price[taker] else np.inf
        bought = min(bought, step) if giver == NOWHERE or bought > 8 * step else bought
        plugs[taker] = min(plugs[taker] + int(bought), aim.most[taker])
    return plugs if all(plugs[at] != now.plugs[at] for at in (giver, taker) if at != NOWHERE) else None
