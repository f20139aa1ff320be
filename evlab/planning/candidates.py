"""Candidates: the places where a station could stand."""

from collections.abc import Iterable
from statistics import median_high
from typing import Any

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.errors import InputError, count, did_you_mean, number
from evlab.core.model import Charger, Network, Node, Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.results.flow import Flow, solved_flow
from evlab.io.placing.cutting import cut_arcs
from evlab.io.placing.lines import Lines

MOST_NEW_NODES = 1_000_000
COPIED = ("setup", "plugs", "price", "fee", "site_cost", "plug_cost")  # from the median station
USUAL_SETUP = 5.0  # minutes, where the scenario has no station to copy
SHORTEST_PIECE = 10  # km: a vehicle with less than twice this range is a toy, whose arcs are left whole


def with_candidates(
    scenario: Scenario,
    power: float | None = None,
    *,
    nodes: Iterable[Node] | None = None,
    every: float | None = None,
    **fields: Any,
) -> Scenario:
    """The scenario with like candidates for `site` at its nodes, in place of those that it had.

    Args:
        scenario: Its roads have the nodes.
        power: kW at each plug. By default the median of the scenario's chargers. With none it is 150, or what
            fills the largest battery in 45 minutes if that is more.
        nodes: Where they stand. By default at every node that traffic may pass through.
        every: Also cut each arc that is longer than this many km into equal pieces, with a candidate at each
            cut. The two directions of a road share their new nodes, at which a vehicle may turn.
            A ferry's crossing is left whole.
        fields: Any other arguments of `Charger`, such as `setup`, `plugs` and `site_cost`.

    Returns:
        A scenario whose `candidates` are these. With `every`, its network has the new nodes.

    Raises:
        InputError: A node or a field is unknown, or `every` is given for arcs with no length.

    >>> import evlab
    >>> corridor = evlab.examples.corridor()
    >>> [len(evlab.with_candidates(corridor, 150, every=km).candidates) for km in (None, 50)]
    [24, 62]
    """
    network = checked_scenario(scenario).network
    known = [name for name in Charger.__dataclass_fields__ if name != "node"]
    for name in fields.keys() - known:
        raise InputError(f"A candidate has no {name!r}.{did_you_mean(name, known)}")
    if nodes is None:
        nodes = [node for node, through in zip(network.ids, network.through, strict=True) if through]
    elif isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise InputError(f"nodes must be a list of nodes, such as [{nodes!r}].")
    cut = network if every is None else _subdivided(network, number("every", every, positive=True))
    power = _usual_power(scenario) if power is None else power
    places = [*nodes, *cut.ids[len(network.ids) :]]
    return scenario.replace(network=cut, candidates=[Charger(node, power, **fields) for node in places])


def usual_candidates(
    scenario: Scenario, flow: Flow | None = None, *, most: int = 500, cut: bool = False, **fields: Any
) -> Scenario:
    """The scenario with default candidates: stations like its median one, at the nodes that have none.

    Args:
        scenario: Its stations are the pattern.
        flow: An assignment on these roads. By default one is made, if there are more nodes than `most`.
        most: With more nodes than this, an even sample is taken, from the busiest to the quietest in use.
        cut: Whether to add candidates along arcs that are longer than half a battery. It changes the network.
        fields: Arguments of `Charger`, in place of the median station's.

    Returns:
        A scenario whose `candidates` are these. There are none if each node has a station.

    >>> import evlab
    >>> len(usual_candidates(evlab.examples.corridor(), most=5).candidates)
    5
    """
    network, most = checked_scenario(scenario).network, count("most", most)
    nodes = np.setdiff1d(np.flatnonzero(network.through), scenario.charger_nodes)
    if len(nodes) > most:
        flow = flow or solved_flow(scenario.replace(vehicles=[]), "user", Deadline(), gap=1e-4, drop=True)
        traffic = _traffic(flow)[nodes]
        ranked = nodes[np.argsort(-traffic, kind="stable")][: max(np.count_nonzero(traffic), most)]
        nodes = ranked[np.arange(most) * len(ranked) // most]  # the busiest alone would all lie on one road
    usual: dict[str, Any] = {"setup": USUAL_SETUP}
    for name in COPIED if scenario.chargers else ():
        values = (getattr(charger, name) for charger in scenario.chargers)
        usual[name] = median_high(np.inf if value is None else value for value in values)
    usual["every"] = _half_a_battery(scenario) if cut else None
    places = [network.ids[node] for node in nodes]
    return with_candidates(scenario, nodes=places, **usual | fields)


def _traffic(flow: Flow) -> np.ndarray:
    """Vehicles an hour that enter or leave each node. A dropped trip counts at its two ends."""
    network, dropped = flow.scenario.network, flow.dropped
    ends = [network.positions(dropped[end].tolist(), "trips") for end in ("origin", "destination")]
    rates = np.concatenate([flow.arcs["flow"]] * 2 + [dropped["flow"]] * 2)
    return np.bincount(np.concatenate([network.tail, network.head, *ends]), rates, len(network.ids))


def _half_a_battery(scenario: Scenario) -> float | None:
    """The km that half the usable battery lasts on the hardest arc, if any arc is longer than that."""
    network = scenario.network
    with np.errstate(all="ignore"):
        km = np.array(
            [(v.battery - v.reserve) * network.length / network.energies(v) for v in scenario.vehicles]
        )
    half = float(np.floor(np.min(km, where=km > 0, initial=np.inf) / 2))
    return half if half >= SHORTEST_PIECE and (network.length > half)[~network.ferries].any() else None


def _usual_power(scenario: Scenario) -> float:
    if scenario.chargers:
        return median_high(charger.power for charger in scenario.chargers)
    return max([150, *(round(vehicle.battery * 60 / 45, -1) for vehicle in scenario.vehicles)])


def _subdivided(network: Network, km: float) -> Network:
    """The network with no arc longer than `km`. New nodes follow the old, and pieces replace their arc."""
    if np.isnan(network.length).all():
        raise InputError("every needs arcs with a length, in km.")
    pieces = np.maximum(np.ceil(np.nan_to_num(network.length) / km - 1e-9), 1)
    pieces[network.ferries] = 1
    if (pieces - 1).sum() > MOST_NEW_NODES:
        raise InputError(f"every={km:g} km would make over {MOST_NEW_NODES:,} nodes. Use a longer interval.")
    arcs = np.repeat(np.arange(len(pieces)), pieces.astype(int) - 1)
    steps = 1 + np.arange(len(arcs)) - np.searchsorted(arcs, arcs)
    # Two directions that differ in length are different roads, and do not share their new nodes.
    back = Lines.of(network).opposite
    alike = np.isclose(network.length, network.length[back], rtol=5e-3) & (pieces == pieces[back])
    return cut_arcs(network, arcs, steps / pieces[arcs], opposite=np.where(alike, back, -1))[0]
