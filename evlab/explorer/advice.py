"""The explorer's two planning buttons. Each gives new edits, and says what it did."""

from typing import NamedTuple

import numpy as np

from evlab import planning
from evlab.core.errors import InputError, listing, number
from evlab.core.model import Charger
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.explorer.answer import GAP
from evlab.explorer.edits import Edits

SECONDS = 30.0
MOST_CANDIDATES = 500  # of the busiest nodes, where the scenario has no candidates
MOST_NAMED = 8


class Advice(NamedTuple):
    """What a button changed, and how the map marks it."""

    edits: Edits
    rows: list[int]  # the chargers that are new or have more plugs
    title: str
    text: str


def next_sites(edits: Edits, flow: Flow, budget: float, like: Charger) -> Advice:
    """Build the sites that serve most trips or, if sites can serve no more, those that save most time."""
    number("The number of sites, or their budget,", budget, positive=True)
    beyond_reach = flow.unserved["reason"].isin(["out of range", "too slow"]).any()
    candidates = edits.candidates or _at_busiest_nodes(flow, like)
    scaled = edits.start.replace(candidates=candidates).scaled(**edits.scales).candidates
    for goal in ("served", "time") if beyond_reach else ("time",):
        # Minutes cannot be compared while some trips lose endlessly many.
        scenario = with_patience(flow.scenario) if goal == "time" and flow.dropped_demand else flow.scenario
        found = planning.site(scenario, scaled, budget=budget, goal=goal, time_limit=SECONDS)
        if found.chargers:
            break
    nodes = "busiest " * (len(candidates) == MOST_CANDIDATES) + "nodes with no charger"
    among = f"the {len(candidates):,} {'candidates' if edits.candidates else nodes}"
    if not found.chargers:
        raise InputError(f"No site within this budget was found to help, among {among}.")

    first = len(edits.chargers)
    for site in found.chargers:  # these are scaled, and the edits hold what is not
        edits = edits.with_charger(candidates[scaled.index(site)])
    names = listing([site.label for site in found.chargers], MOST_NAMED)
    aim = "to serve the most trips on empty roads" if goal == "served" else "to save electric drivers' time"
    proof = "proved best" if found.status == "optimal" else "the best found"
    text = f"Added {names}, {aim}: {proof} among {among}."
    return Advice(edits, list(range(first, len(edits.chargers))), "Suggested sites", text)


def more_plugs(edits: Edits, wait: float) -> Advice:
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
    return Advice(edits, rows, "Plugs added", text)


def _at_busiest_nodes(flow: Flow, like: Charger) -> tuple[Charger, ...]:
    """Copies of a charger at the nodes with none that most traffic enters or leaves."""
    network, dropped = flow.scenario.network, flow.dropped
    # A dropped trip is on no road, so its ends count too.
    ends = [network.positions(dropped[end].tolist(), "trips") for end in ("origin", "destination")]
    rates = np.concatenate([flow.arcs["flow"]] * 2 + [dropped["flow"]] * 2)
    traffic = np.bincount(np.concatenate([network.tail, network.head, *ends]), rates, len(network.ids))
    free = np.setdiff1d(np.flatnonzero(network.through), flow.scenario.charger_nodes)
    if not len(free):
        raise InputError("Each node has a charger already. To choose more, give the scenario candidates.")
    busiest = free[np.argsort(-traffic[free], kind="stable")[:MOST_CANDIDATES]]
    return tuple(like.replace(node=network.ids[node]) for node in busiest)
