"""What a user should be told about a simulation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evlab.core.errors import listing
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags
from evlab.simulation.blueprint import JAM, RunSettings
from evlab.simulation.settling import DURATION, WARMUP, Queues
from evlab.simulation.tally import Tally


class Caveat(NamedTuple):
    """A reason not to take a run's figures at face value, and what a caller of `simulate` can do about it."""

    finding: str
    remedy: str = ""


def caveats_of(tally: Tally, queues: Queues, stranded: float) -> dict[str, Caveat]:
    """Those that apply, of "unused", "stranded", "endless", "unsettled" and "jammed"."""
    scenario, settings, found = tally.policy.scenario, tally.settings, {}

    def places(chargers: Flags) -> str:
        names = scenario.network.labels if scenario.network.has_names else scenario.network.ids
        return listing([repr(names[node]) for node in scenario.charger_nodes[chargers]])

    if unused := " ".join(_unused_settings(scenario, settings)):
        found["unused"] = Caveat(unused)
    if stranded:
        whole = "electric trips" if tally.totals["electric"].any() else "vehicles"
        share = f"{stranded:.1%}" if stranded >= 0.001 else "Under 0.1%"
        found["stranded"] = Caveat(
            f"{share} of {whole} were stranded, and count in no mean.", "See run.stranded."
        )
    if queues.endless.any():
        found["endless"] = Caveat(
            f"The queues at {places(queues.endless)} grow without end, so waits depend on the run's length.",
            'Add plugs, or give the scenario a patience and use the policy "divert".',
        )
    if (unsettled := queues.unsettled(settings)).any():
        slowest = queues.settling[unsettled].max()
        warmup = max(WARMUP[1] * slowest, queues.backlog[unsettled].max(), settings.warmup)
        duration = max(DURATION[0] * slowest, settings.duration)
        length = f"days={np.ceil(duration / 1440):.0f}" if settings.days else f"duration={duration:.0f}"
        found["unsettled"] = Caveat(
            f"The queues at {places(unsettled)} have not settled, so their waits may be too low and the "
            "intervals too narrow.",
            f"Try warmup={np.ceil(warmup):.0f} and {length}.",
        )
    if len(jammed := np.flatnonzero(tally.capped)):
        arcs = listing([scenario.network.describe(arc) for arc in jammed.tolist()], 5)
        found["jammed"] = Caveat(
            f"The flow on {arcs} passed {JAM:.0%} of a jam, where the simulation caps it, so times "
            "there are too low.",
            "Lower the demand, or lengthen the window if its noise is the cause.",
        )
    return found


def _unused_settings(scenario: Scenario, settings: RunSettings) -> Iterator[str]:
    """A sentence for each thing that was set, but that this policy or these options pass over."""
    policy = settings.policy
    if policy in ("round_robin", "shortest") and any(car.value_of_time for car in scenario.vehicles):
        yield f'The policy "{policy}" weighs no prices, so value_of_time is not used. Try "informed".'
    if policy == "round_robin" and scenario.limits_patience:
        yield 'The policy "round_robin" makes no plans, so patience and detour are not used. Try "informed".'
    if settings.refresh and policy != "informed":
        yield 'refresh is used only by the policy "informed".'
    if settings.charge_times == "exponential" and scenario.queue and scenario.queue.spread not in (0, 1):
        yield "Exponential charge times have a spread of 1, so the spread of FirstCome is not used."
