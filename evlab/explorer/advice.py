"""The explorer's two planning buttons. Each gives new edits, and says what it did."""

from typing import NamedTuple

from evlab import planning
from evlab.core.errors import InputError, listing, number
from evlab.core.model import Charger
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


def more_plugs(edits: Edits, wait: float) -> Suggestion:
    """Add the plugs that keep each station's mean wait within `wait` minutes."""
    sized = planning.size(edits.scenario, wait=wait, unreachable="drop", gap=GAP)
    plugs = [charger.plugs for charger in sized.scenario.chargers]
    rows = [row for row, charger in enumerate(edits.chargers) if charger.plugs != plugs[row]]
    target = f"a mean wait of {wait:g} min" + " in its worst hour" * bool(edits.start.profile)
    if not rows:
        raise InputError(f"No plug is needed: each station is within {target}.")
    changes = [
        f"{edits.chargers[row].label} {edits.chargers[row].plugs or 'any'} → {plugs[row]}" for row in rows
    ]
    for row in rows:
        edits = edits.with_plugs(row, plugs[row])
    text = f"Plugs for {target}, at a cost of {sized.cost:,g}: {listing(changes, MOST_NAMED)}."
    return Suggestion(edits, rows, text)


def _usual(flow: Flow, like: Charger) -> tuple[Charger, ...]:
    """Copies of a charger at the places of the default candidates."""
    places = planning.usual_candidates(flow.scenario, flow).candidates
    if not places:
        raise InputError("Each node has a charger already. To choose more, give the scenario candidates.")
    return tuple(like.replace(node=place.node) for place in places)
