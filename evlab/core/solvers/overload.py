"""Poles: loads at which an arc stands still or a queue has no end.

The solver sees each cost go on along its tangent from a *knee*, a load short of the pole, so it may start
anywhere. An optimum that stays below every knee is the true one. Otherwise the knee moves closer to the pole,
until the flow fits or is proved not to.
"""

import numpy as np
import pandas as pd

from evlab.core.errors import Infeasible, listing
from evlab.core.kernels.costs import Prices, reprice
from evlab.core.kernels.plans import room_for
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.core.solvers.arrays import is_convex, limits_of, usage_in
from evlab.core.solvers.multipliers import Multipliers
from evlab.core.solvers.pricing import Pricer

FIRST_KNEE = 0.9
SATURATED = 1e-9  # a load that must come this close to its pole, relatively, is at it
ENDLESS = 1e-6  # the same where giving up proves nothing: the wait is then about a million visits


def tighten(prices: Prices, limit: Floats) -> None:
    """Move each knee that is passed toward its pole."""
    knee, load = prices.resources["knee"][: len(limit)], prices.load[: len(limit)]
    over = (load > knee) & (limit > 0)
    room = (limit[over] - knee[over]) / 3
    spare = limit[over] - load[over]
    knee[over] = limit[over] - np.where(spare > 0, np.clip(spare / 2, room / 10, room), room)
    reprice(prices, 0, len(prices.load))


def hopeless(scenario: Scenario, prices: Prices) -> Flags:
    """The resources whose load is past a knee that has all but reached the pole."""
    limit = limits_of(scenario)
    knee, load = prices.resources["knee"][: len(limit)], prices.load[: len(limit)]
    margin = SATURATED if is_convex(scenario) else ENDLESS
    return (load > knee) & (limit > 0) & (knee >= limit * (1 - margin))


def refuse_overload(pricer: Pricer, prices: Prices, assigned: Flags, limits: Multipliers) -> None:
    """Raise Infeasible if the assigned trips provably cannot fit, or cannot keep the limits of the terms.

    The proof is Farkas's: charge for the crowded resources and the limits alone. If even the cheapest plans
    then pay more than those would earn at their poles and limits, no flow stays within them all.
    """
    scenario = pricer.scenario
    limit, arcs = limits_of(scenario), len(scenario.network.time)
    load = prices.load[: len(limit)]
    crowded = (load > prices.resources["knee"][: len(limit)]) & (limit > 0)
    if scenario.limits_patience:  # drivers can always leave a station
        crowded[arcs:] = False
    multipliers = limits.values
    if limits.proof is not None:
        multipliers = limits.proof
        crowded[:] = False
    elif not (load[crowded] >= limit[crowded] * (1 - SATURATED)).any():
        return
    if is_convex(scenario) and not multipliers.any() and (full := hopeless(scenario, prices)).any():
        raise _infeasible(scenario, load, full)
    cost, usage = prices.cost[: len(limit)].copy(), usage_in(scenario, prices.load)
    cost[arcs:] += usage_in(scenario, prices.cost).visits * usage.visits / np.maximum(usage.minutes, 1e-9)
    weight = np.append(np.where(crowded, np.maximum(cost, 0), 0), multipliers)
    weight, multipliers = np.split(weight / (weight.max() or 1), [len(limit)])
    charges = np.zeros(len(prices.load))
    charges[: len(limit)] = np.where(limit > 0, weight, np.inf)
    # A new pricer: the last round's guesses, which may be huge, would drown these charges in rounding.
    pricer = Pricer(scenario, pricer.trips, shortcut=not limits.terms)
    best = pricer.price(room_for(0, 0, 0), charges, tolls=limits.terms.tolls(multipliers)).best
    least = pricer.trips.rate[assigned] @ best[assigned]
    earned = weight[crowded] @ limit[crowded] * (1 - SATURATED) + multipliers @ (
        limits.most + limits.accuracy
    )
    if least <= earned or pricer.paying:
        return
    if not multipliers.any():
        raise _infeasible(scenario, load, crowded)
    others = " without an arc or a station being overloaded" if crowded.any() else ""
    if np.count_nonzero(multipliers) == 1 and not others:
        others = f": its total is at least {least / multipliers.max():.9g}"
    raise Infeasible(
        f"However the demand is routed, it cannot keep {limits.describe(multipliers > 0)}{others}. "
        "Loosen a limit, or change the demand."
    )


def overload_note(scenario: Scenario, over: Flags) -> str:
    """The end of the note of a run that stopped before its flow fitted."""
    full = [repr(scenario.chargers[at].label) for at in np.flatnonzero(over[len(scenario.network.time) :])]
    mend = (
        f" Drivers crowd {listing(full, 6)}, and no equilibrium was found in which those queues end. "
        "Add plugs there, or give the scenario a patience."
    )
    return "with an arc or a station still overloaded." + mend * bool(full and not scenario.limits_patience)


def _infeasible(scenario: Scenario, load: Floats, crowded: Flags) -> Infeasible:
    network, limit = scenario.network, limits_of(scenario)
    arcs = len(network.time)
    worst = sorted(np.flatnonzero(crowded).tolist(), key=lambda at: -load[at] / limit[at])
    full = [(at - arcs, scenario.chargers[at - arcs], load[at] / 60) for at in worst if at >= arcs]
    stations = [
        f"{charger.node!r} (has {charger.plugs}, would keep {busy:.3g} busy)" for _, charger, busy in full
    ]
    roads = [
        f"{network.describe(at)} (stands still at {limit[at]:.4g} vehicles an hour, "
        f"would carry {load[at]:.4g})"
        for at in worst
        if at < arcs
    ]
    causes = ["However it is routed, the demand does not fit."]
    if stations:
        causes.append(
            f"There are too few plugs at {listing(stations, 6)}. Add plugs or power, or lower the demand. "
            "With a patience, the scenario has an answer that says who is left unserved."
        )
    if roads:
        causes.append(f"Traffic jams on {listing(roads, 6)}. Add capacity, or lower the demand.")
    rows = [(row, charger.node, charger.label, charger.plugs, busy) for row, charger, busy in full]
    table = pd.DataFrame(rows, columns=["charger", "node", "name", "plugs", "load"])
    return Infeasible(" ".join(causes), stations=table)
