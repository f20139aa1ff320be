"""The explorer's planning buttons. Each gives new edits, and says what it did."""

from typing import NamedTuple

from evlab import planning
from evlab.core.errors import InputError, listing, number
from evlab.core.model import Charger, Scenario
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.explorer.answer import GAP
from evlab.explorer.edits import Edits

SECONDS = 30.0
MOST_NAMED = 8


class Suggestion(NamedTuple):
    """What a button changed, and the sentence that says so."""

    edits: Edits
    rows: list[int]  # the chargers that are new or have more plugs
    text: str


def next_sites(edits: Edits, flow: Flow, budget: float, like: Charger) -> Suggestion:
    """Build the sites that serve most trips or, if sites can serve no more, those that save most time."""
    number("The number of sites, or their budget,", budget, positive=True)
    beyond_reach = flow.unserved["reason"].isin(["out of range", "too slow"]).any()
    candidates = edits.candidates or _usual(flow, like)
    scaled = edits.start.replace(candidates=candidates).scaled(**edits.scales).candidates
    for goal in ("served", "time") if beyond_reach else ("time",):
        # Minutes cannot be compared while some trips lose endlessly many.
        scenario = with_patience(flow.scenario) if goal == "time" and flow.dropped_demand else flow.scenario
        found = planning.site(scenario, scaled, budget=budget, goal=goal, time_limit=SECONDS)
        if found.chargers:
            break
    among = f"{len(candidates):,} {'candidates' if edits.candidates else 'nodes with no charger'}"
    if not found.chargers:
        raise InputError(f"No site within this budget was found to help, among {among}.")

    first = len(edits.chargers)
    for site in found.chargers:  # these are scaled, and the edits hold what is not
        edits = edits.with_charger(candidates[scaled.index(site)])
    names = listing([site.label for site in found.chargers], MOST_NAMED)
    aim = "to serve the most trips on empty roads" if goal == "served" else "to save electric drivers' time"
    proof = "proved best" if found.status == "optimal" else "the best found"
    text = f"Added {names}, {aim}: {proof} among {among}."
    return Suggestion(edits, list(range(first, len(edits.chargers))), text)


def best_plan(edits: Edits, flow: Flow, budget: float, like: Charger) -> Suggestion:
    """Spend one budget on sites and plugs together."""
    candidates = edits.candidates or tuple(
        like.replace(node=place.node, plugs=None, site_cost=place.site_cost, plug_cost=place.plug_cost)
        for place in planning.usual_candidates(flow.scenario, flow).candidates
    )
    scaled = edits.start.replace(candidates=candidates).scaled(**edits.scales).candidates
    scenario = with_patience(flow.scenario) if flow.dropped_demand else flow.scenario
    found = planning.build(scenario, scaled, budget=budget, time_limit=SECONDS)
    if not found.cost:
        raise InputError("Nothing within this budget was found to help.")
    for site in found.chargers:  # these are scaled and have their plugs, and the edits hold what is not
        row = next(row for row, each in enumerate(scaled) if each.replace(plugs=site.plugs) == site)
        edits = edits.with_charger(candidates[row])
    edits, rows = _with_plugs_of(found.scenario, edits)
    new = range(len(scenario.chargers), len(edits.chargers))
    names = listing([site.label for site in found.chargers], MOST_NAMED) if new else "none"
    proof = "proved best" if found.status == "optimal" else "the best found"
    text = (
        f"For {found.cost:,.10g}, {found.added:,} plugs and these new stations: {names}. "
        f"That serves {found.served:.1%} of electric trips, up from {found.served_before:.1%}: {proof}."
    )
    return Suggestion(edits, sorted({*rows, *new}), text)


def more_plugs(edits: Edits, wait: float) -> Suggestion:
    """Add the plugs that keep each station's mean wait within `wait` minutes."""
    sized = planning.size(edits.scenario, wait=wait, unreachable="drop", gap=GAP)
    before, (edits, rows) = edits.chargers, _with_plugs_of(sized.scenario, edits)
    target = f"a mean wait of {wait:g} min" + " in its worst hour" * bool(edits.start.profile)
    if not rows:
        raise InputError(f"No plug is needed: each station is within {target}.")
    changes = [
        f"{before[row].label} {before[row].plugs or 'any'} → {edits.chargers[row].plugs}" for row in rows
    ]
    text = f"Plugs for {target}, at a cost of {sized.cost:,.10g}: {listing(changes, MOST_NAMED)}."
    return Suggestion(edits, rows, text)


def _with_plugs_of(built: Scenario, edits: Edits) -> tuple[Edits, list[int]]:
    """Give the chargers the plugs that they have in a scenario. Also returns the rows that change."""
    rows = [row for row, charger in enumerate(built.chargers) if charger.plugs != edits.chargers[row].plugs]
    for row in rows:
        edits = edits.with_plugs(row, built.chargers[row].plugs)
    return edits, rows


def _usual(flow: Flow, like: Charger) -> tuple[Charger, ...]:
    """Copies of a charger at the places of the default candidates."""
    places = planning.usual_candidates(flow.scenario, flow).candidates
    if not places:
        raise InputError("Each node has a charger already. To choose more, give the scenario candidates.")
    return tuple(like.replace(node=place.node) for place in places)
