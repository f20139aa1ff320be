"""The explorer's buttons that give advice. Each gives new edits, and says what it did."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from evlab import planning
from evlab.core.errors import InputError, collected_warnings, listing, number
from evlab.core.model import Charger, Scenario
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.explorer.answer import GAP
from evlab.explorer.edits import Edits

SECONDS = 30.0
MOST_NAMED = 8
Sites = Sequence[Charger]


class Suggestion(NamedTuple):
    """What a button changed, and the sentence that says so."""

    edits: Edits
    rows: list[int]  # the chargers that are new or have more plugs
    text: str


def observed_habits(edits: Edits, rows: list[int]) -> Suggestion:
    """Give some vehicle types the habits of observed drivers, and name the fields that this changes."""
    with collected_warnings() as notes:
        driven = edits.with_vehicles(rows, "as_driven")
    pairs = zip(map(vars, edits.vehicles), map(vars, driven.vehicles), strict=True)
    changed = {name for old, new in pairs for name in old if old[name] != new[name]}
    if not changed:
        raise InputError(
            "Nothing changed: these drivers have observed habits already, or habits of their own."
        )
    return Suggestion(driven, [], " ".join([f"Observed habits changed {listing(sorted(changed))}.", *notes]))


def next_sites(edits: Edits, flow: Flow, budget: float, like: Charger) -> Suggestion:
    """Build the sites that serve most trips or, if sites can serve no more, those that save most time."""
    number("The number of sites, or their budget,", budget, positive=True)
    beyond_reach = flow.unserved["reason"].isin(["out of range", "too slow"]).any()
    candidates, scaled = _candidates(edits, flow, like)
    if not candidates:
        raise InputError("Each node has a charger already. To choose more, give the scenario candidates.")
    if not edits.candidates:  # then the budget is a number of sites
        scaled = [site.replace(site_cost=1) for site in scaled]
    for goal in ("served", "time") if beyond_reach else ("time",):
        # Minutes cannot be compared while some trips lose endlessly many.
        scenario = with_patience(flow.scenario) if goal == "time" and flow.dropped_demand else flow.scenario
        found = planning.site(scenario, scaled, budget=budget, goal=goal, time_limit=SECONDS)
        if found.chargers:
            break
    among = f"{len(candidates):,} {'candidates' if edits.candidates else 'nodes with no charger'}"
    if not found.chargers:
        raise InputError(f"No site within this budget was found to help, among {among}.")
    edits, rows, names = _built(edits, found, candidates, scaled)
    aim = "to serve the most trips on empty roads" if goal == "served" else "to save electric drivers' time"
    return Suggestion(edits, rows, f"Added {names}, {aim}: {_proof(found)} among {among}.")


def best_scheme(edits: Edits, flow: Flow, budget: float, like: Charger) -> Suggestion:
    """Spend one budget on sites and plugs together."""
    candidates, scaled = _candidates(edits, flow, like.replace(plugs=None))
    scenario = with_patience(flow.scenario) if flow.dropped_demand else flow.scenario
    found = planning.build(scenario, scaled, budget=budget, time_limit=SECONDS)
    if not found.cost:
        raise InputError("Nothing within this budget was found to help.")
    edits, rows, names = _built(edits, found, candidates, scaled)
    text = (
        f"For {found.cost:,.10g}, {found.added:,} plugs and these new stations: {names or 'none'}. "
        f"That serves {found.served:.1%} of electric trips, "
        f"up from {found.served_before:.1%}: {_proof(found)}."
    )
    return Suggestion(edits, rows, text)


def more_plugs(edits: Edits, wait: float) -> Suggestion:
    """Add the plugs that keep each station's mean wait within `wait` minutes."""
    sized = planning.size(edits.scenario, wait=wait, unreachable="drop", gap=GAP)
    before = edits.chargers
    edits, rows = _with_plugs_of(sized.scenario, edits)
    target = f"a mean wait of {wait:g} min{' in its worst hour' if edits.start.profile else ''}"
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


def _candidates(edits: Edits, flow: Flow, like: Charger) -> tuple[Sites, Sites]:
    """The scenario's candidates or else copies of a charger: as the edits hold them, and scaled."""
    candidates = edits.candidates or [
        like.replace(node=place.node) for place in planning.usual_candidates(flow.scenario, flow).candidates
    ]
    return candidates, edits.start.replace(candidates=candidates).scaled(**edits.scales).candidates


def _built(edits: Edits, found: Any, candidates: Sites, scaled: Sites) -> tuple[Edits, list[int], str]:
    """The edits with a result's sites and plugs, the rows that change, and the names of the new stations."""
    first = len(edits.chargers)
    for site in found.chargers:
        row = next(row for row, each in enumerate(scaled) if each.replace(plugs=site.plugs) == site)
        edits = edits.with_charger(candidates[row])
    edits, rows = _with_plugs_of(found.scenario, edits)
    names = listing([site.label for site in found.chargers], MOST_NAMED)
    return edits, sorted({*rows, *range(first, len(edits.chargers))}), names


def _proof(found: Any) -> str:
    return "proved best" if found.status == "optimal" else "the best found"
