"""Warnings of input that a verb would otherwise take in silence: default costs, and rules that it ignores."""

from statistics import median_low

from evlab.core.errors import warn
from evlab.core.model import Scenario

MONEY = 10  # costs of this or more are money. Smaller ones may be weights, among which 1 is meant.


def warn_of_default_costs(scenario: Scenario, *, sites: bool = True, plugs: bool = True) -> tuple[str, ...]:
    """Warn where costs of 1 stand beside stated ones, and return a phrase for each kind that does.

    `sites` and `plugs` say which costs the caller adds up.
    """
    # With sites to choose, a station that has unlimited plugs keeps them.
    stations = [charger for charger in scenario.chargers if charger.plugs or not sites]
    kinds = {
        ("site_cost", "candidate"): [site.site_cost for site in scenario.candidates if sites],
        ("plug_cost", "candidate"): [site.plug_cost for site in scenario.candidates if sites and plugs],
        ("plug_cost", "station"): [charger.plug_cost for charger in stations if plugs],
    }
    stated = [cost for costs in kinds.values() for cost in costs if cost not in (0, 1)]
    phrases = tuple(
        f"{field} at {ones:,} {kind}{'s' * (ones > 1)}"
        for (field, kind), costs in kinds.items()
        if stated and (ones := costs.count(1))
        if median_low(stated) >= MONEY or (sites and ones == len(costs))
    )
    if phrases:
        warn(
            f"Costs of up to {max(stated):,.10g} are mixed with the default of 1: {', '.join(phrases)}. "
            "State them all in the same money."
        )
    return phrases


def warn_of_unused_rules(verb: str, scenario: Scenario) -> None:
    """Warn that only `build` keeps to a scenario's rules and required candidates, if it has any."""
    if scenario.rules or any(site.required for site in scenario.candidates):
        warn(f"{verb} does not use the scenario's rules or required candidates. evlab.build keeps to them.")
