"""A planner's rules: what a scheme of sites and plugs must keep to, whatever it serves.

A rule states its limits once, as sums over the stations of a `Scheme`. The same lines then check a given
scheme, whose vectors hold numbers, and constrain the program of `build`, whose vectors hold variables.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from evlab.core.errors import InputError, choice, count, did_you_mean, number
from evlab.core.model import Charger, Network, Node, Scenario
from evlab.core.model.scenario import BaseRule, checked_scenario
from evlab.core.model.tables import Floats, Ints

__all__ = ["Limit", "Quota", "Rule", "Scheme", "Spacing"]

ROUNDING = 1e-9  # a sum may pass its limit by this part


class Limit(NamedTuple):
    """Each of `totals`, a number or a vector, lies from `least` to `most`."""

    totals: Any
    least: float = -math.inf
    most: float = math.inf


@dataclass
class Scheme:
    """Stations, built or not, as a rule sees them. Each vector has an entry for each station.

    Attributes:
        network: The roads.
        stations: The chargers, and then any candidates.
        node: The row of each station's node.
        plugs: Its plugs in all, which are 0 if it is not built.
        kw: The power that those give together, within its grid limit.
        opened: 1 if the scheme opens it, and otherwise 0.
        added: The plugs that the scheme adds.
        cost: The money that the scheme spends there.
    """

    network: Network
    stations: Sequence[Charger]
    node: Ints
    plugs: Any
    kw: Any
    opened: Any = None
    added: Any = None
    cost: Any = None

    def reach(self, *needs: tuple[Any, float]) -> Any:
        """Given `needs`, each a vector and an amount: 1 where all of them are reached, and otherwise 0."""
        return 1.0 * np.all([vector >= amount * (1 - ROUNDING) for vector, amount in needs], axis=0)


class Rule(BaseRule):
    """The base of all rules. A new kind defines `limits`, and a `__str__` that names it in reports."""

    unit = ""  # that of `measure`

    def limits(self, scheme: Scheme) -> Iterator[Limit]:
        """The limits that the rule sets, on weighted sums of the vectors of a `scheme`."""
        raise NotImplementedError

    def measure(self, scheme: Scheme) -> float:
        """The figure of a `scheme` that reports show beside the rule. By default it is the largest total."""
        return max(float(np.max(limit.totals)) for limit in self.limits(scheme))

    def met(self, scheme: Scheme) -> bool:
        """Whether a `scheme` keeps the rule."""
        return all(
            np.all((totals >= least - ROUNDING * abs(least)) & (totals <= most + ROUNDING * abs(most)))
            for totals, least, most in self.limits(scheme)
        )


@dataclass(frozen=True)
class Quota(Rule):
    """A least or a most for what a scheme adds in a region, at some nodes, or else everywhere.

    Args:
        what: "sites" counts new stations, "plugs" new plugs at old and new stations, and "cost" money.
        region: A value of the nodes' column `region`.
        nodes: Or the ids or names of the nodes.
        least: The smallest total that is allowed.
        most: The largest total that is allowed.
        name: What reports call the rule. By default they describe it.

    Raises:
        InputError: If both a region and nodes are given, or no limit, or a `least` above `most`.

    >>> import evlab
    >>> print(evlab.Quota("plugs", region="West", least=20))
    At least 20 new plugs in West
    """

    what: str
    region: str | None = None
    nodes: Sequence[Node] | None = None
    least: float | None = None
    most: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        choice("Quota: what", self.what, ["sites", "plugs", "cost"])
        if self.nodes is not None:
            keep("nodes", _nodes("Quota", self.nodes, 1))
        if self.nodes and self.region is not None:
            raise InputError("Quota: give a region or nodes, not both.")
        for side in ("least", "most"):
            if getattr(self, side) is not None:
                keep(side, number(f"Quota: {side}", getattr(self, side)))
        if self.least is None and self.most is None:
            raise InputError("Quota: give least, most or both.")
        if self.most is not None and (self.least or 0) > self.most:
            raise InputError(f"Quota: least={self.least:g} is above most={self.most:g}.")

    @property
    def unit(self) -> str:  # type: ignore[override]
        """What is counted."""
        return "spent" if self.what == "cost" else f"new {self.what}"

    def validate(self, network: Network) -> None:
        """Raise InputError for a node or a region that the `network` lacks."""
        network.positions(self.nodes or (), "Quota")
        regions = [] if network.regions is None else pd.unique(network.regions).tolist()
        if self.region is not None and str(self.region) not in regions:
            mend = did_you_mean(self.region, regions) if regions else " Give the nodes a column `region`."
            raise InputError(f"Quota: no node is in the region {self.region!r}.{mend}")

    def limits(self, scheme: Scheme) -> Iterator[Limit]:
        """The total at those stations of a `scheme` that are inside."""
        inside = np.ones(len(scheme.node), bool)
        if self.nodes:
            inside = np.isin(scheme.node, scheme.network.positions(self.nodes, "Quota"))
        elif self.region is not None:
            inside = np.asarray(scheme.network.regions)[scheme.node] == str(self.region)
        counted = {"sites": scheme.opened, "plugs": scheme.added, "cost": scheme.cost}[self.what]
        yield Limit(1.0 * inside @ counted, self.least or 0, math.inf if self.most is None else self.most)

    def __str__(self) -> str:
        sides = {"at least": self.least, "at most": self.most}
        amount = " and ".join(f"{side} {value:,.10g}" for side, value in sides.items() if value is not None)
        place = "in all" if self.region is None else f"in {self.region}"
        if self.nodes:
            place = f"at {len(self.nodes):,} nodes" if self.nodes[1:] else f"at {self.nodes[0]}"
        return self.name or f"{amount.capitalize()} {self.unit} {place}"


class Required(Rule):
    """The rule that `Charger.required` states."""

    unit = "built"

    def limits(self, scheme: Scheme) -> Iterator[Limit]:
        """Each required station of the `scheme` has a plug."""
        required = np.array([station.required for station in scheme.stations], float)
        yield Limit(required @ scheme.reach((scheme.plugs, 1)), least=required.sum())

    def __str__(self) -> str:
        return "Required sites"


class PlugCaps(Rule):
    """The rule that `Charger.most_plugs` states."""

    unit = "stations over their cap"

    def limits(self, scheme: Scheme) -> Iterator[Limit]:
        """No station of the `scheme` has more plugs than its cap."""
        caps = np.array([station.most_plugs or 0 for station in scheme.stations])
        yield Limit((caps > 0) * (scheme.plugs - caps), most=0)

    def measure(self, scheme: Scheme) -> float:
        """How many stations of the `scheme` pass their cap."""
        return float(np.sum(next(self.limits(scheme)).totals > 0))

    def __str__(self) -> str:
        return "The most plugs at each station"


class Way(NamedTuple):
    """One direction of a corridor."""

    path: Ints  # the rows of its nodes, in order
    km: Floats  # from its start to each of those
    exit: Ints  # by node of the network: the nearest node of the path, or a negative number if none is near


@dataclass(frozen=True)
class Spacing(Rule):
    """The longest stretch without charging that is allowed along a corridor.

    The corridor is the shortest way in km through `nodes`, and the way back if there is one. A *pool* is the
    chargers at one node. It stands at the corridor's nearest node, and counts if it is near and strong
    enough. No stretch between such pools, or from an end to the nearest, may be longer than `km`.

    Args:
        nodes: The ids or names of the corridor's ends, and of any nodes to pass between them, in order.
        km: The longest stretch that is allowed.
        power: The kW that a pool must give in all, within its grid limits.
        plugs: How many plugs of `plug_power` or more a pool must have.
        plug_power: The kW that each of those plugs must give.
        within: The most km by road from the corridor to a pool.
        name: What reports call the rule. By default they describe it.

    Raises:
        InputError: For a bad number, or fewer than two nodes.

    >>> import evlab
    >>> print(evlab.Spacing(["Dublin", "Cork"], km=60, power=400, plug_power=150))
    A pool of 400 kW with 1 × 150 kW every 60 km, Dublin – Cork
    """

    nodes: Sequence[Node]
    km: float
    power: float = 0.0
    plugs: int = 1
    plug_power: float = 0.0
    within: float = 3.0
    name: str | None = None

    unit = "km, the longest stretch"

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        keep("nodes", _nodes("Spacing", self.nodes, 2))
        keep("plugs", count("Spacing: plugs", self.plugs))
        for name in ("km", "power", "plug_power", "within"):
            keep(name, number(f"Spacing: {name}", getattr(self, name), positive=name == "km"))

    def validate(self, network: Network) -> None:
        """Raise InputError for a node that the `network` lacks."""
        network.positions(self.nodes, "Spacing")

    def gaps(self, scenario: Scenario) -> pd.DataFrame:
        """The stretches between the pools of a scenario's chargers.

        Args:
            scenario: Its candidates do not count.

        Returns:
            A row for each stretch, with its ends `source` and `target`, its `km`, whether the rule is `met`,
            its `direction` ("out" or "back"), and the nodes of its `path`.

        Raises:
            InputError: If a node is unknown, or no road with a length leads through the nodes.
        """
        own = checked_scenario(scenario).stations
        kw = np.minimum(own.plugs * own.power, own.grid * own.efficiency)
        return self._stretches(
            Scheme(scenario.network, scenario.chargers, scenario.charger_nodes, own.plugs, kw)
        )

    def measure(self, scheme: Scheme) -> float:
        """The km of the longest stretch that a `scheme` leaves."""
        return float(max(self._stretches(scheme)["km"], default=0))

    def limits(self, scheme: Scheme) -> Iterator[Limit]:
        """After each node of the corridor a pool of the `scheme` comes within `km`, unless the end does."""
        for way in self._ways(scheme.network):
            pools = self._pools(scheme, way)
            farthest = way.km + self.km * (1 + ROUNDING)
            starts = np.flatnonzero(farthest < way.km[-1])
            ahead = (way.km > way.km[starts, None]) & (way.km <= farthest[starts, None])
            yield Limit(csr_array(1.0 * ahead) @ pools, least=1)

    def _pools(self, scheme: Scheme, way: Way) -> Any:
        """By node of the way, how many pools count there."""
        places = np.unique(scheme.node[way.exit[scheme.node] >= 0])
        there = places[:, None] == scheme.node
        strong = np.array([station.most_power >= self.plug_power for station in scheme.stations], bool)
        plugs = csr_array(1.0 * (there & strong)) @ scheme.plugs
        kw = csr_array(1.0 * there) @ scheme.kw
        counts = scheme.reach((plugs, self.plugs), (kw, self.power))
        return csr_array(1.0 * (way.path[:, None] == way.exit[places])) @ counts

    def _stretches(self, scheme: Scheme) -> pd.DataFrame:
        rows = []
        for direction, way in zip(("out", "back"), self._ways(scheme.network), strict=False):
            stops = np.unique([0, *np.flatnonzero(self._pools(scheme, way)), len(way.path) - 1])
            for first, last in pairwise(stops):
                path = tuple(scheme.network.ids[node] for node in way.path[first : last + 1])
                km = way.km[last] - way.km[first]
                rows.append((path[0], path[-1], km, km <= self.km * (1 + ROUNDING), direction, path))
        return pd.DataFrame(rows, columns=["source", "target", "km", "met", "direction", "path"])

    def _ways(self, network: Network) -> list[Way]:
        def both() -> list[Way]:
            stops = network.positions(self.nodes, "Spacing")
            out = _way(network, stops, self.within)
            if out is None:
                raise InputError(f"{self}: no road whose arcs have a length leads through these nodes.")
            return [way for way in (out, _way(network, stops[::-1], self.within)) if way]

        return network.derived(("corridor", self.nodes, self.within), both)

    def __str__(self) -> str:
        pool = f"A pool of {self.power:,g} kW" if self.power else "A pool"
        if self.plug_power:
            pool += f" with {self.plugs} × {self.plug_power:,g} kW"
        elif self.plugs > 1:
            pool += f" with {self.plugs} plugs"
        return self.name or f"{pool} every {self.km:,g} km, {' – '.join(map(str, self.nodes))}"


def _way(network: Network, stops: Ints, within: float) -> Way | None:
    """The shortest way through some nodes, if there is one."""
    # Nodes are numbered by their ids, so that a tie does not depend on the order of rows.
    node_of = np.argsort([repr(node) for node in network.ids])
    rank = np.argsort(node_of)
    arcs = pd.DataFrame({"tail": rank[network.tail], "head": rank[network.head], "km": network.length})
    arcs = arcs.dropna().groupby(["tail", "head"], as_index=False).min()

    def leaving(starts: Sequence[int]) -> csr_array:
        own = arcs[network.through[node_of[arcs["tail"]]] | arcs["tail"].isin(starts)]
        ends = own[["tail", "head"]].to_numpy(np.int32).T
        return csr_array((own["km"], tuple(ends)), shape=(len(rank), len(rank)))

    path = [rank[stops[0]]]
    km = [0.0]
    for target in rank[stops[1:]]:
        distance, previous = dijkstra(leaving(path[-1:]), indices=path[-1], return_predecessors=True)
        if np.isinf(distance[target]):
            return None
        leg: list[int] = []
        while target != path[-1]:
            leg.insert(0, target)
            target = previous[target]
        km += list(km[-1] + distance[leg])
        path += leg
    near = dijkstra(
        leaving(path), indices=np.unique(path), return_predecessors=True, limit=within, min_only=True
    )
    exits = near[2][rank]
    return Way(node_of[path], np.array(km), np.where(exits < 0, -1, node_of[exits.clip(0)]))


def _nodes(rule: str, given: Any, fewest: int) -> tuple[Node, ...]:
    listed = np.iterable(given) and not isinstance(given, str)
    nodes = tuple(node.item() if isinstance(node, np.generic) else node for node in given) if listed else ()
    if len(nodes) < fewest or not pd.api.types.is_hashable(nodes):
        raise InputError(f"{rule}: nodes must be a list of {fewest} or more ids or names, not {given!r}.")
    return nodes
