"""`evlab.size`: how many plugs each station needs."""

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError, choice, count, number
from evlab.core.model import Scenario
from evlab.core.results.provenance import recorded
from evlab.planning.costs import warn_of_default_costs, warn_of_unused_rules
from evlab.planning.equilibria import LEAST_GAP, Equilibria, out_of_time
from evlab.planning.siting.verb import electric_scenario
from evlab.planning.sizing.result import Sizing
from evlab.planning.sizing.sizer import Sizer
from evlab.simulation.estimate import reference_gap


@recorded
def size(
    scenario: Scenario,
    wait: float = 5.0,
    *,
    seed: int = 0,
    days: float | None = None,
    unreachable: str = "raise",
    gap: float = 1e-8,
    time_limit: float | None = None,
    progress: bool = True,
) -> Sizing:
    """Add the cheapest plugs found that keep every station's mean wait within `wait` minutes.

    Drivers choose afresh for each trial, at the user optimum. Plugs that exist stay. Unlimited plugs are
    still to be chosen, and such a station gets one at least. With a `profile`, drivers keep to the plans of
    that optimum, and the target holds in each station's worst hour. A queue estimate chooses those plugs, and
    a simulation confirms or corrects it. Minutes lost to a `grid` limit count as waiting. Drivers who give up
    also shorten a queue, and a warning gives their share.

    Args:
        scenario: Its chargers get the plugs, up to their `most_plugs`.
        wait: Minutes: the longest mean wait at any station.
        seed: The simulations that confirm the answer take the seeds that follow this one.
        days: Measured in each of a simulation's four replications. By default enough for a million visits.
        unreachable: "raise", or "drop" to leave out trips with no plan, as in `assign`.
        gap: That of the answer's assignment. With a profile it is always 1e-8, or 1e-3 on a very large
            network, since the way in which tied stations share a peak would otherwise depend on it.
        time_limit: Seconds. Then, as on Ctrl-C, the cheapest plugs so far are returned, with a warning.
        progress: Whether a run of more than a few seconds shows how far it is.

    Returns:
        A `Sizing`, with the new scenario, its cost, and each station's plugs, wait and peak MW.

    Raises:
        InputError: There are no chargers or no electric demand.
        Infeasible: A grid limit puts the target out of reach, or a trip has no plan and no patience.
        SolverError: No plugs were found that meet the target within `most_plugs`.
        TimeLimit: Time ran out before any plugs had met the target.

    >>> import evlab
    >>> sized = evlab.size(evlab.examples.corridor(), wait=3)
    >>> sized.worst_wait <= 3, sized.added > 0
    (True, True)
    """
    scenario = electric_scenario(scenario)
    target = number("wait", wait, positive=True)
    if not scenario.chargers:
        raise InputError("The scenario has no chargers to size: add some, or choose them with evlab.site.")
    choice("unreachable", unreachable, ("raise", "drop"))
    seed = count("seed", seed, at_least=0)
    gap = max(number("gap", gap), LEAST_GAP)
    days = None if days is None else number("days", days, positive=True)
    warn_of_default_costs(scenario, sites=False)
    warn_of_unused_rules("size", scenario.replace(candidates=()))

    with Deadline("Sizing", time_limit, progress=progress, keeps_best=True) as deadline:
        rough = Equilibria(deadline, max(gap, reference_gap(scenario)), drop=unreachable == "drop")
        try:
            sizer = Sizer(scenario, target, reference_gap(scenario) if scenario.profile else gap, rough)
        except Stopped:
            raise out_of_time(deadline, "with no answer yet") from None
        sizer.check(seed, days)
    return sizer.result(simulation_set=bool(days or seed))
