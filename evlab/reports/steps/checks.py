"""The further assignments of a study: one more plug, central control and other electric shares."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, collected_warnings, number
from evlab.core.model import Scenario
from evlab.core.results.flow import Flow, solved_flow
from evlab.core.solvers.patience import with_patience
from evlab.reports.steps.peaks import NO_WAIT

TRIP_WORTH = 60  # in ranking single plugs, one more trip served counts for this many minutes saved


def seconds(time_limit: float | None, times: float = 1) -> float | None:
    """Returns a notebook's `time_limit`, in seconds, so many `times` over. Infinity becomes None."""
    return None if time_limit in (None, math.inf) else times * number("time_limit", time_limit)


def one_more_plug(flow: Flow, time_limit: float | None) -> tuple[pd.DataFrame, int]:
    """Try one more plug at each station that has a queue.

    Args:
        flow: A user optimum.
        time_limit: Seconds, or None for no limit.

    Returns:
        A table of the stations that there was time to try, and how many have a queue. The table has the
        columns of `Flow.plug_values`, and is sorted by `worth`, in minutes an hour.
    """
    queues = flow.stations[flow.stations["wait"] > NO_WAIT]
    with collected_warnings():
        gains = flow.plug_values(time_limit=seconds(time_limit), progress=False)
    gains = gains[["minutes_saved", "served_gain"]].dropna()
    # Where drivers give up, a plug fills again at the same wait: it saves no minutes, but serves more trips.
    gains["worth"] = gains["minutes_saved"] + TRIP_WORTH * gains["served_gain"]
    return queues.join(gains, how="inner").sort_values("worth", ascending=False), len(queues)


def central_control(flow: Flow, gap: float, time_limit: float | None) -> tuple[Flow, float] | None:
    """Find the system optimum, and how much worse the user optimum is.

    Args:
        flow: A user optimum.
        gap: The relative gap of each assignment.
        time_limit: Seconds, or None for no limit.

    Returns:
        The best flow found under central control, and the price of anarchy that it shows. None if no flow
        as good as `flow` was found in time.

    >>> import evlab
    >>> round(central_control(evlab.assign(evlab.examples.seven_node(), "user"), 1e-8, None)[1], 3)
    1.024
    """
    system = solved_again(flow.scenario, "system", flow, gap, Deadline(seconds=seconds(time_limit)))
    selfish = flow._solution.objective(flow.scenario, system=True)
    if system is None or not system.objective <= selfish * (1 + 10 * gap):
        return None
    return system, max(selfish / system.objective, 1) if system.objective else 1.0


def growth(
    flow: Flow, shares: Sequence[float] | None, gap: float, time_limit: float | None
) -> tuple[pd.DataFrame, int]:
    """Assign other electric shares of the demand to the same stations.

    Args:
        flow: A user optimum.
        shares: The shares, from 0 to 1, which are all solved. With None they go up to twice the scenario's,
            the nearest to it first, while time lasts.
        gap: The relative gap of each assignment.
        time_limit: Seconds, or None for no limit.

    Returns:
        A table, and how many shares it leaves out. Its `share`, `served` and `fullest` (the highest use of a
        station) are in per cent, and its `delay` and `wait` in minutes.
    """
    scenario = flow.scenario
    deadline = Deadline(seconds=None if shares else seconds(time_limit))
    top = min(2 * scenario.electric_share, 1)
    wanted = shares or [top * eighths / 8 for eighths in (4, 3, 5, 2, 6, 8, 1, 7)]
    wanted = wanted if scenario.vehicles and (shares or top) else []
    flows: dict[float, Flow] = {}
    for share in dict.fromkeys(number("Each of shares", share, at_most=1) for share in wanted):
        known = {scenario.electric_share: flow} | flows
        nearest = known[min(known, key=lambda other: abs(other - share))]
        changed = with_patience(scenario).scaled(electric=share)
        found = solved_again(changed, "user", nearest, max(gap, 1e-4), deadline)
        if found and found.converged:
            flows[share] = found
    rows = [
        (100 * share, 100 * found.served, found.delay, found.electric_wait, _highest_use(found))
        for share, found in sorted(flows.items())
    ]
    columns = ["share", "served", "delay", "wait", "fullest"]
    return pd.DataFrame(rows, columns=columns), len(set(shares or wanted)) - len(rows)


def summaries(column: str, **results: Any) -> pd.DataFrame:
    """Returns the summary of each of `results` as a row, with its keyword in the column named `column`."""
    return pd.DataFrame({column: name, **result.summary()} for name, result in results.items())


def solved_again(
    scenario: Scenario, optimum: str, start: Flow, gap: float, deadline: Deadline
) -> Flow | None:
    """What `solved_flow` gives, or None if no time is left or the roads cannot carry the demand."""
    with suppress(Infeasible):
        return solved_flow(scenario, optimum, deadline, gap=gap, start=start) if deadline.left else None
    return None


def _highest_use(flow: Flow) -> float:
    return 100 * max(flow.stations["utilisation"], default=0)
