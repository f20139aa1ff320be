"""The local search over plugs at given sites. It runs on the quick model first, and then on assignments."""

from collections.abc import Callable
from itertools import product

import numpy as np

from evlab.core.model.tables import Ints
from evlab.planning.building.options import UNLIMITED, Aim, Outcome

Judge = Callable[[Ints], Outcome]
MOST_REPAIRS = 30
FEW_STATIONS = 8  # up to so many, plugs are moved between every pair


def first_plugs(aim: Aim, judge: Judge, plugs: Ints) -> Outcome:
    """Share out plugs in proportion to need. Stations that have UNLIMITED show theirs by their load."""
    options = aim.options
    least = options.least * (plugs > 0)
    wanted = np.where(plugs < UNLIMITED, plugs, judge(plugs).wanted).clip(least, aim.most) - least

    def scaled(part: float) -> Ints:  # the offsets let equal stations gain their plugs one at a time
        return least + (part * wanted + np.linspace(0.5, 0.49, len(least))).astype(np.int64)

    def enough(part: float) -> bool:
        if aim.budget is not None:
            return options.cost(scaled(part)) > aim.spendable
        return bool((judge(scaled(part)).served >= aim.share).all()) and aim.wait is None

    low, high = 0.0, 1.0
    if not enough(high):
        low = high
    while (high - low) * wanted.sum() > (0.01 if aim.budget is not None else 1 + wanted.sum() / 200):
        middle = (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return repaired(aim, judge, judge(scaled(high if aim.budget is None else low)))


def repaired(aim: Aim, judge: Judge, now: Outcome) -> Outcome:
    """Add plugs where waits are too long, and then where drivers queue, until the aim is met or none helps."""
    boldness = 0.0
    for turn in range(MOST_REPAIRS):
        room = aim.most - now.plugs
        more = np.minimum(now.lacking + turn // 3 * (now.lacking > 0), room)  # or the waits chase each other
        if not more.any() and aim.miss(now):
            queued = np.minimum(np.maximum(now.wanted - now.plugs, boldness > 2), room).clip(0) * (
                now.plugs > 0
            )
            # Each share point that is missing takes about a hundredth more plugs.
            short = (aim.share - now.served).max() * now.plugs[now.plugs < UNLIMITED].sum()
            boldness = max(4 * boldness, short / max(queued.sum(), 1), 0.05)
            more = np.minimum(np.ceil(queued * boldness).astype(np.int64), room) * (short > 0)
        if not more.any() or aim.options.cost(now.plugs + more) > aim.spendable:
            return now
        last, now = now, judge(now.plugs + more)
        if boldness > 2 and aim.miss(now) > 0.99 * aim.miss(last):
            return last
    return now


def improved(aim: Aim, judge: Judge, guide: Judge, now: Outcome, *, fine: bool = False) -> Outcome:
    """Add, remove and move plugs for as long as that pays, in steps that halve down to one plug.

    `guide` ranks the moves, and `judge` decides on each. A `fine` search starts from steps of one.
    """
    options = aim.options
    step = 1 if fine else 2 ** int(np.log2(1 + options.extra(now.plugs).max(initial=0) / 8))
    while step:
        start, failures = now, 0
        trimmed = np.minimum(now.plugs, np.maximum(now.wanted, options.least))
        if aim.budget is None and (trimmed < now.plugs).any():
            now = min(now, repaired(aim, judge, judge(trimmed)), key=aim.rank)
        for move in _moves(aim, guide, now.plugs, step):
            failures += 1
            while (plugs := _moved(aim, now, *move)) is not None:
                if aim.rank(outcome := judge(plugs)) >= aim.rank(now):
                    break
                now, failures = outcome, 0
            if failures > 8 and np.count_nonzero(now.plugs) > FEW_STATIONS and now is not start:
                break
        step = step if now is not start and step == 1 else step // 2
    return now


def _moves(aim: Aim, guide: Judge, plugs: Ints, step: int) -> list[tuple[int, int, int]]:
    """Moves of so many plugs from one station to another, the most promising first. -1 is no station."""
    options, merit = aim.options, guide(plugs).merit

    def ranked(rows: Ints, sign: int) -> list[int]:
        def worth(at: int) -> float:
            changed = plugs.copy()
            changed[at] = np.clip(plugs[at] + sign * step, options.least[at], aim.most[at])
            return (
                (merit - guide(changed).merit) / abs(changed[at] - plugs[at]) / (options.price[at] + 1e-300)
            )

        return sorted(rows.tolist(), key=worth)

    givers = ranked(np.flatnonzero(options.extra(plugs)), -1)
    takers = ranked(np.flatnonzero((plugs > 0) & (plugs < aim.most)), 1)
    if np.count_nonzero(plugs) <= FEW_STATIONS:
        pairs = sorted(product(enumerate(givers), enumerate(takers)), key=lambda two: two[0][0] + two[1][0])
        moves = [(giver, taker, size * step) for size in (1, 2, 3) for (_, giver), (_, taker) in pairs]
    else:
        moves = [
            (giver, taker, step) for giver, taker in zip(givers[: 1 + len(takers) // 2], takers, strict=False)
        ]
        moves += [(giver, taker, step) for giver, taker in product(givers[:3], takers[:3])]
    adding, removing = [(-1, taker, step) for taker in takers], [(giver, -1, step) for giver in givers]
    moves = [move for move in moves if move[0] != move[1]]
    return removing + moves + adding if aim.budget is None else moves + adding + removing


def _moved(aim: Aim, now: Outcome, giver: int, taker: int, step: int) -> Ints | None:
    """The plan after a move, or None if that cannot be made. The taker gets what the money freed will buy."""
    options, plugs = aim.options, now.plugs.copy()
    if giver >= 0:
        if plugs[giver] == options.least[giver]:
            return None
        plugs[giver] = max(plugs[giver] - step, options.least[giver])
    if taker >= 0:
        limit = aim.spendable if aim.budget is not None or aim.miss(now) else now.cost * (1 + 1e-12)
        affordable = (limit - options.cost(plugs)) / options.price[taker] if options.price[taker] else np.inf
        more = int(
            min(
                affordable,
                aim.most[taker] - plugs[taker],
                step if giver < 0 or affordable > 8 * step else np.inf,
            )
        )
        if more <= 0:
            return None
        plugs[taker] += more
    return plugs
