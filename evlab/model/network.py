"""A road network: a validated table of arcs, and one of nodes."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from evlab.errors import InputError, did_you_mean, listing
from evlab.model.congestion import BPR, Law
from evlab.model.geometry import fits_globe, looks_geographic
from evlab.model.potentials import johnson_potentials
from evlab.model.tables import Flags, Floats, Ints, as_frame, frozen, numbers, require_ids, same_table

Node = Hashable


class Network:
    """Directed roads. Parallel arcs and zero times are ordinary.

    Args:
        arcs: A table with `source`, `target` and free-flow `time` in minutes. Optional: `length` (km),
            `capacity` and `background` (vehicles per hour), `energy` (kWh, negative downhill), `toll`,
            and BPR's `b` and `power`. Empty optional cells take the default. Other columns are kept.
        nodes: A table with `node`. Optional: `x`, `y`, and `through` (False for a zone where trips may
            start or end but which none may cross).
        law: The congestion law, `BPR()` by default.
        geographic: Whether x and y are longitude and latitude. By default, judged from arc lengths.
    """

    def __init__(
        self, arcs: Any, nodes: Any = None, *, law: Law | None = None, geographic: bool | None = None
    ) -> None:
        if not isinstance(law, Law | None):
            raise InputError(f"law must be evlab.BPR() or evlab.SpeedDensity(...), not {law!r}.")
        self.law: Law = law or BPR()
        self._arcs = as_frame("arcs", arcs, ("source", "target", "time"))
        if self._arcs.empty:
            raise InputError("arcs is empty: a network needs at least one arc.")
        require_ids("arcs", self._arcs, "source", "target")
        self._read_nodes(nodes)
        self._read_arcs()
        if geographic and not fits_globe(self.x, self.y):
            raise InputError("geographic=True needs nodes with x within ±180 and y within ±90 degrees.")
        if geographic is None:
            geographic = looks_geographic(self.x, self.y, self.tail, self.head, self.length)
        self.geographic: bool = bool(geographic)
        self._refuse_gaining_cycle(self.energy)
        self._energies: dict[float | None, Floats] = {}

    def _read_nodes(self, nodes: Any) -> None:
        ends = [self._arcs[column].tolist() for column in ("source", "target")]
        if nodes is None:
            nodes = {"node": list(dict.fromkeys(node for arc in zip(*ends, strict=True) for node in arc))}
        self._nodes = table = as_frame("nodes", nodes, ("node",))
        require_ids("nodes", table, "node")
        self.ids: tuple[Node, ...] = tuple(table["node"].tolist())
        self._positions = {node: position for position, node in enumerate(self.ids)}
        if len(self._positions) < len(self.ids):
            raise InputError(f"nodes lists {self.ids[table['node'].duplicated().idxmax()]!r} twice.")
        self.tail: Ints = self.positions(ends[0], "arcs")
        self.head: Ints = self.positions(ends[1], "arcs")
        self.x: Floats = numbers(table, "x", self._describe_node, blank=np.nan, signed=True)
        self.y: Floats = numbers(table, "y", self._describe_node, blank=np.nan, signed=True)
        through = table.get("through", pd.Series(True, index=table.index))
        if (wrong := through.notna() & ~through.isin([True, False, 0, 1])).any():
            raise InputError(f"{self._describe_node(wrong.idxmax())}: through must be True or False.")
        self.through: Flags = frozen(~through.isin([False, 0]).to_numpy(bool))

    def _read_arcs(self) -> None:
        def column(name: str, **rules: Any) -> Floats:
            values = numbers(self._arcs, name, lambda row: f"Arc {self.describe(row)} (row {row})", **rules)
            if name in self._arcs and not pd.api.types.is_numeric_dtype(self._arcs[name]):
                self._arcs[name] = pd.to_numeric(self._arcs[name]).astype(float)
            return values

        self.time = column("time")
        self.length = column("length", blank=np.nan)
        self.capacity = column("capacity", blank=np.inf, positive=True)
        self.energy = column("energy", blank=np.nan, signed=True)
        self.toll = column("toll", blank=0.0)
        self.b = column("b", blank=0.15)
        self.power = column("power", blank=4.0)
        self.background = column("background", blank=0.0)

    @classmethod
    def from_networkx(cls, graph: nx.Graph, **options: Any) -> "Network":
        """A network from a graph whose edge and node attributes are named like the table columns.

        An undirected edge becomes two arcs. For OSMnx graphs, use `evlab.read_network`.
        """
        if not isinstance(graph, nx.Graph):
            raise InputError(f"graph must be a NetworkX graph, not {type(graph).__name__}.")
        edges = graph.to_directed(as_view=True).edges(data=True)
        arcs = [{"time": np.nan, **data, "source": u, "target": v} for u, v, data in edges]
        return cls(arcs, [{**data, "node": node} for node, data in graph.nodes(data=True)], **options)

    @property
    def arcs(self) -> pd.DataFrame:
        """A copy of the table of arcs, in input order."""
        return self._arcs.copy()

    @property
    def nodes(self) -> pd.DataFrame:
        """A copy of the table of nodes."""
        return self._nodes.copy()

    def replace(self, **changes: Any) -> "Network":
        """A copy with other `arcs`, `nodes`, `law` or `geographic`."""
        kept = {"arcs": self._arcs, "nodes": self._nodes, "law": self.law}
        if "nodes" not in changes:
            kept["geographic"] = self.geographic
        return Network(**kept | changes)

    def position(self, node: Node, role: str) -> int:
        """The node's row in `nodes`. `role` says, in an error, who asked."""
        try:
            return self._positions[node]
        except (KeyError, TypeError):
            raise InputError(f"{role}: there is no node {node!r}.{did_you_mean(node, self.ids)}") from None

    def positions(self, nodes: list[Node], table: str) -> Ints:
        """The row in `nodes` of each id in a column of the named table."""
        found = np.array([self._positions.get(node, -1) for node in nodes], dtype=np.int32)
        if (found < 0).any():
            row = int(found.argmin())
            self.position(nodes[row], f"{table}, row {row}")
        return frozen(found)

    def arcs_between(self, source: Node, target: Node) -> list[int]:
        """The rows of the arcs from one node to another. There must be one at least."""
        ends = self.position(source, "source"), self.position(target, "target")
        if not (rows := np.flatnonzero((self.tail == ends[0]) & (self.head == ends[1])).tolist()):
            raise InputError(f"There is no arc {source!r} → {target!r}.")
        return rows

    def describe(self, arc: int) -> str:
        """An arc as messages name it."""
        return f"{self.ids[self.tail[arc]]!r} → {self.ids[self.head[arc]]!r}"

    def _describe_node(self, row: int) -> str:
        return f"Node {self.ids[row]!r}"

    def times(self, flow: Any = 0.0) -> Floats:
        """Minutes on each arc when it carries `flow` beside its background; infinite where it is jammed."""
        if np.isinf(self.capacity).all():
            return self.time + np.zeros_like(flow)
        ratio = np.where(self.time > 0, (flow + self.background) / self.capacity, 0)
        moving = ratio < self.law.pole
        slowdown = self.law.slowdown(np.where(moving, ratio, 0), self.b, self.power)
        return np.where(moving, self.time * np.where(np.isinf(self.capacity), 1, slowdown), np.inf)

    def energies(self, consumption: float | None) -> Floats:
        """kWh on each arc for a vehicle that uses `consumption` kWh per km."""
        if consumption not in self._energies:
            by_length = self.length * (np.nan if consumption is None else consumption)
            kwh = np.where(np.isnan(self.energy), by_length, self.energy)
            if np.isnan(kwh).any():
                arc = int(np.isnan(kwh).argmax())
                lacks = (
                    "the arc has no length" if np.isnan(self.length[arc]) else "a vehicle has no consumption"
                )
                raise InputError(
                    f"Arc {self.describe(arc)} (row {arc}): energy is missing or NaN, and {lacks}. "
                    "Give the arc an energy, or give it a length and each vehicle a consumption."
                )
            if np.isnan(self.energy).any():
                self._refuse_gaining_cycle(kwh)
            self._energies[consumption] = frozen(kwh)
        return self._energies[consumption]

    def _refuse_gaining_cycle(self, kwh: Floats) -> None:
        if cycle := johnson_potentials(len(self.ids), self.tail, self.head, kwh)[1]:
            raise InputError(
                f"The cycle {listing([self.describe(arc) for arc in cycle])} gains {-kwh[cycle].sum():g} kWh "
                "each time round. Correct its arcs' energy, so that they sum to 0 or more."
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if "_energies" in self.__dict__:  # the last thing that __init__ sets
            raise AttributeError("A Network is immutable: use network.replace(...).")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._arcs, self._nodes, self.law, self.geographic)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Network)
            and (self.law, self.geographic) == (other.law, other.geographic)
            and same_table(self._arcs, other._arcs)
            and same_table(self._nodes, other._nodes)
        )

    def __hash__(self) -> int:
        return hash((self.ids, self.law))

    def __repr__(self) -> str:
        return f"<Network: {len(self.ids):,} nodes, {len(self.tail):,} arcs, {self.law}>"


def _rebuild(arcs: pd.DataFrame, nodes: pd.DataFrame, law: Law, geographic: bool) -> Network:
    return Network(arcs, nodes, law=law, geographic=geographic)
