"""A road network: a validated table of arcs, and one of nodes."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, did_you_mean, listing, warn
from evlab.core.model.congestion import BPR, AnyLaw, Law, has_closed_form
from evlab.core.model.geometry import fits_globe, looks_geographic
from evlab.core.model.hills import climbing_energy, rises
from evlab.core.model.immutable import Immutable
from evlab.core.model.potentials import johnson_potentials
from evlab.core.model.tables import Flags, Floats, Ints, as_frame, frozen, numbers, require_ids, same_table
from evlab.core.model.tabulation import Tabulation, tabulate
from evlab.core.model.vehicle import Vehicle

Node = Hashable
DEFAULT_B, DEFAULT_POWER = 0.15, 4.0
MOST_TABULATIONS = 1_000


class Network(Immutable):
    """Directed roads. Parallel arcs and zero times are ordinary.

    Args:
        arcs: A table with `source`, `target` and free-flow `time` in minutes. Optional: `length` (km),
            `capacity` and `background` (vehicles per hour), `energy` (kWh, negative downhill), `toll`,
            BPR's `b` and `power`, `rise` (metres) or `grade` (%), and `geometry` (a WKT line, for maps).
            `ferry` is True on a crossing, whose time is no driving for a vehicle that takes breaks.
            Empty optional cells take the default. Other columns are kept.
        nodes: A table with `node`. Optional: `x`, `y`, `elevation` (metres), `name`, `region`, and `through`
            (False for a zone where trips may start or end but which none may cross). A name that only one
            node has may stand for its id.
        law: The congestion law, `BPR()` by default.
        geographic: Whether x and y are longitude and latitude. By default, judged from arc lengths.

    Raises:
        InputError: For a missing column, a bad number, an unknown node, or a cycle that gains energy.

    >>> import evlab
    >>> road = evlab.Network([{"source": "A", "target": "B", "time": 10, "capacity": 900}])
    >>> road.times(900).tolist()
    [11.5]
    """

    def __init__(
        self, arcs: Any, nodes: Any = None, *, law: AnyLaw | None = None, geographic: bool | None = None
    ) -> None:
        if not isinstance(law, AnyLaw | None):
            raise InputError(f"law must be evlab.BPR(), SpeedDensity(...) or Law(...), not {law!r}.")
        self.law: AnyLaw = law or BPR()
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
        self._seal()
        self._check_law()

    def _read_nodes(self, nodes: Any) -> None:
        ends = self._arcs["source"], self._arcs["target"]
        codes = None
        if nodes is None:  # they come in the order in which the arcs name them
            in_turn = (
                pd.concat(ends)
                if ends[0].dtype == ends[1].dtype
                else pd.concat(e.astype(object) for e in ends)
            )
            turns = np.arange(len(in_turn)).reshape(2, -1).T.ravel()
            codes, distinct = pd.factorize(in_turn.iloc[turns])
            nodes = {"node": distinct.tolist() if distinct.dtype == object else distinct}
        self._nodes = table = as_frame("nodes", nodes, ("node",))
        require_ids("nodes", table, "node")
        self.ids: tuple[Node, ...] = tuple(table["node"].tolist())
        self._positions = dict(zip(self.ids, range(len(self.ids)), strict=True))
        if len(self._positions) < len(self.ids):
            raise InputError(f"nodes lists {self.ids[table['node'].duplicated().idxmax()]!r} twice.")
        self._names = self._texts("name")
        self.has_names = bool(self._names.notna().any())
        alone = self._names.dropna().drop_duplicates(keep=False)
        self._positions = dict(zip(alone, alone.index, strict=True)) | self._positions  # an id comes first
        self.tail, self.head = (
            self.positions(end, "arcs") if codes is None else frozen(codes[side::2].astype(np.int32))
            for side, end in enumerate(ends)
        )
        self.x: Floats = numbers(table, "x", self._describe_node, blank=np.nan, signed=True)
        self.y: Floats = numbers(table, "y", self._describe_node, blank=np.nan, signed=True)
        through = table.get("through", pd.Series(True, index=table.index))
        if (wrong := through.notna() & ~through.isin([True, False, 0, 1])).any():
            raise InputError(f"{self._describe_node(wrong.idxmax())}: through must be True or False.")
        self.through: Flags = frozen(~through.isin([False, 0]).to_numpy(bool))

    def _texts(self, column: str) -> pd.Series:
        """A column of the nodes as text, with None where it is blank."""
        given = self._nodes[column].dropna() if column in self._nodes else pd.Series()
        texts = given.convert_dtypes().astype(str).str.strip().astype(object)
        return texts[texts != ""].reindex(self._nodes.index).replace({np.nan: None})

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
        self.b = column("b", blank=DEFAULT_B)
        self.power = column("power", blank=DEFAULT_POWER)
        self.background = column("background", blank=0.0)

    @classmethod
    def from_networkx(cls, graph: Any, **options: Any) -> "Network":
        """A network from a graph whose edge and node attributes are named like the table columns.

        An undirected edge becomes two arcs. For OSMnx graphs, use `evlab.read_network`.

        Args:
            graph: A NetworkX graph of any kind.
            options: The `law` and `geographic` of the network.
        """
        import networkx as nx  # slow to import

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
        """A copy with `changes` to its `arcs`, `nodes`, `law` or `geographic`."""
        kept = {"arcs": self._arcs, "nodes": self._nodes, "law": self.law}
        if "nodes" not in changes:
            kept["geographic"] = self.geographic
        return Network(**kept | changes)

    def position(self, node: Node, role: str) -> int:
        """The row in `nodes` of a `node`, by id or unique name. `role` says, in an error, who asked."""
        with suppress(KeyError, TypeError):
            return self._positions[node]
        if isinstance(node, str) and len(alike := np.flatnonzero(self._names == node)):
            ids = listing([repr(self.ids[row]) for row in alike])
            raise InputError(f"{role}: {len(alike)} nodes have the name {node!r}. Use one of the ids {ids}.")
        raise InputError(f"{role}: there is no node {node!r}.{did_you_mean(node, self._positions)}")

    def positions(self, nodes: Any, table: str) -> Ints:
        """The row of each of these `nodes`, by id or unique name. An error names them as of this `table`."""
        codes, distinct, ids = np.arange(len(nodes)), nodes, self._nodes["node"]
        whole = isinstance(nodes, pd.Series) and nodes.dtype == ids.dtype == np.int64
        if whole and ((rows := pd.Index(ids).get_indexer(nodes)) >= 0).all():  # many times quicker
            return frozen(rows.astype(np.int32))
        if isinstance(nodes, pd.Series):
            codes, index = pd.factorize(nodes, use_na_sentinel=False)
            distinct = index.tolist()
        found = np.array([self._positions.get(node, -1) for node in distinct], dtype=np.int32)[codes]
        if (found < 0).any():
            row = int(found.argmin())
            self.position(distinct[codes[row]], f"{table}, row {row}")
        return frozen(found)

    @property
    def labels(self) -> tuple[str, ...]:
        """Each node's name, or else its id as text."""
        named = zip(self._names, self.ids, strict=True)
        return self.derived("labels", lambda: tuple(name or str(node) for name, node in named))

    def located(self, table: pd.DataFrame) -> pd.DataFrame:
        """A `table` that has a `node` column, with the `name`, `x`, `y` and `region` that the nodes have.

        A name that the table gives is kept, unless it is just the id. A node with no name shows its id.
        """
        rows, added = self.positions(table["node"], "table"), dict[str, Any]()
        if self.has_names:
            given = table["name"].fillna("") if "name" in table else [""] * len(table)
            names = zip(given, table["node"].tolist(), map(self.labels.__getitem__, rows), strict=True)
            added["name"] = [own if own and own != str(node) else label for own, node, label in names]
        if not np.isnan(self.x + self.y).all():
            added |= {"x": self.x[rows], "y": self.y[rows]}
        if self.regions is not None:
            added["region"] = self.regions[rows]
        return table.assign(**added)

    @property
    def regions(self) -> np.ndarray | None:
        """Each node's region as text, which is empty if it has none. None if no node has one."""
        regions = self.derived("regions", lambda: self._texts("region").fillna("").to_numpy(object))
        return regions if regions.any() else None

    @property
    def roads(self) -> Ints:
        """Each arc's row among the arcs before any was cut. Cutting flags later pieces as `starts_at_cut`."""
        joined = np.append(False, self.tail[1:] == self.head[:-1])  # the piece before may have been removed
        return np.cumsum(~(self._marked("starts_at_cut", True) & joined), dtype=np.int32) - 1

    @property
    def ferries(self) -> Flags:
        """The arcs that are sailed: those whose `ferry` is true or "yes", or whose `highway` is "ferry"."""
        yes = True, "yes", "True", "true", "1"
        return self.derived(
            "ferries", lambda: frozen(self._marked("ferry", *yes) | self._marked("highway", "ferry"))
        )

    def _marked(self, column: str, *values: object) -> Flags:
        return self._arcs.get(column, pd.Series(False, self._arcs.index)).isin(values).to_numpy(bool)

    def arcs_between(self, source: Node, target: Node) -> list[int]:
        """The rows of the arcs from the node `source` to `target`. There must be one at least."""
        ends = self.position(source, "source"), self.position(target, "target")
        if not (rows := np.flatnonzero((self.tail == ends[0]) & (self.head == ends[1])).tolist()):
            raise InputError(f"There is no arc {source!r} → {target!r}.")
        return rows

    def describe(self, arc: int) -> str:
        """The `arc` in this row, as messages name it."""
        return f"{self.ids[self.tail[arc]]!r} → {self.ids[self.head[arc]]!r}"

    def _describe_node(self, row: int) -> str:
        return f"Node {self.ids[row]!r}"

    def times(self, flow: Any = 0.0) -> Floats:
        """Minutes on each arc when it carries `flow` beside its background; infinite where it is jammed."""
        if np.isinf(self.capacity).all():
            return self.time + np.zeros_like(flow)
        ratio = np.where(self.time > 0, (flow + self.background) / self.capacity, 0)
        moving = ratio < self.law.pole
        slowdown = self._slowdown(np.where(moving, ratio, 0))
        return np.where(moving, self.time * np.where(np.isinf(self.capacity), 1, slowdown), np.inf)

    def _slowdown(self, ratio: Floats) -> Floats:
        if has_closed_form(self.law) or isinstance(self.law, Law):
            return self.law.slowdown(ratio, self.b, self.power)
        return np.vectorize(self.law.slowdown, [float])(ratio, self.b, self.power)

    def slowdown_integral(self, ratio: Floats) -> Floats:
        """The integral of each arc's slowdown, from a saturation of 0 to `ratio`."""
        if has_closed_form(self.law):
            return self.law.integral(ratio, self.b, self.power)
        tables, row = self.tabulations()
        integral = np.empty(np.shape(ratio))
        for number, table in enumerate(tables):
            integral[..., row == number] = table.integral(ratio[..., row == number])
        return integral

    def tabulations(self) -> tuple[list[Tabulation], Ints]:
        """Tables of a law that has no closed form, and which of them each arc follows."""
        law = self.law
        if isinstance(law, Law):
            return [law.table], np.zeros(len(self.time), np.int32)

        def build() -> tuple[list[Tabulation], Ints]:
            shapes, row = np.unique(np.column_stack([self.b, self.power]), axis=0, return_inverse=True)
            if len(shapes) > MOST_TABULATIONS:
                raise InputError(
                    f"A subclass of a law takes at most {MOST_TABULATIONS:,} pairs of b and power, not "
                    f"{len(shapes):,}. Round them, or use evlab.Law."
                )
            each = [lambda r, b=b, power=power: law.slowdown(r, b, power) for b, power in shapes.tolist()]
            return [tabulate(slowdown, law.pole) for slowdown in each], row.ravel().astype(np.int32)

        return self.derived("tabulations", build)

    def _check_law(self) -> None:
        if not has_closed_form(self.law):
            self.tabulations()
        reads_arcs = isinstance(self.law, BPR) or not (has_closed_form(self.law) or type(self.law) is Law)
        if not reads_arcs and ((self.b != DEFAULT_B).any() or (self.power != DEFAULT_POWER).any()):
            kind = type(self.law).__name__
            unused = f"The arcs' b and power belong to BPR, and are not used by the law {kind}."
            warn(unused)

    def energies(self, consumption: Vehicle | float | None) -> Floats:
        """kWh on each arc: its stated `energy`, or else a vehicle's own for its length and its climb.

        `consumption` is that vehicle, or just its kWh per km. An `energy` equal to the arc's
        `reference_energy` is a reader's estimate for a car of `reference_mass`. It serves only vehicles that
        have no consumption.
        """
        car = consumption if isinstance(consumption, Vehicle) else Vehicle(1, consumption=consumption)
        return self.derived(
            ("energies", car.consumption, car.mass, car.top_speed), lambda: self._energies(car)
        )

    def _energies(self, car: Vehicle) -> Floats:
        kwh, own = self.energy, np.isnan(self.energy) if car.consumption is None else self.energy_is_open()
        if not own.any():
            return kwh
        kg = car.mass or np.where(np.isnan(kwh), 0, np.nan_to_num(self._reference("mass")))
        climb = climbing_energy(self.rise(), kg) if np.any(kg) else 0
        speed = 60 * self.length / np.maximum(self.times(), 1e-9)
        kwh = np.where(own, self.length * car.consumption_at(speed) + climb, kwh)
        if np.isnan(kwh).any():
            arc = int(np.isnan(kwh).argmax())
            lacks = "the arc has no length" if np.isnan(self.length[arc]) else "a vehicle has no consumption"
            raise InputError(
                f"Arc {self.describe(arc)} (row {arc}): energy is missing or NaN, and {lacks}. "
                "Give the arc an energy, or give it a length and each vehicle a consumption."
            )
        self._refuse_gaining_cycle(kwh)
        return frozen(kwh)

    def extra_times(self, vehicle: Vehicle | None) -> Floats:
        """The minutes that the top speed of a `vehicle` adds to each road, whatever the traffic."""
        top_speed = vehicle.top_speed if vehicle else None

        def build() -> Floats:
            if top_speed and (unknown := np.isnan(self.length) & (self.time > 0) & ~self.ferries).any():
                warn(f"top_speed is not applied on the {unknown.sum():,} arcs that have no length.")
            extra = np.fmax(60 * self.length / (top_speed or np.inf) - self.times(), 0)
            return frozen(np.where(self.ferries, 0, extra))

        return self.derived(("extra times", top_speed), build)

    def driving_times(self, vehicle: Vehicle) -> Floats:
        """What each arc adds to the driving time of a `vehicle`: its minutes when empty, or 0 on a ferry.

        A crossing that lasts as long as a break is one, and takes away all that time: it adds -inf.
        """
        minutes = self.times() + self.extra_times(vehicle)
        if vehicle.breaks:
            minutes[self.ferries] = np.where(minutes[self.ferries] >= vehicle.breaks.minutes, -np.inf, 0)
        return minutes

    def energy_is_open(self) -> Flags:
        """The arcs that leave their energy to each vehicle's consumption and mass."""
        return np.isnan(self.energy) | (self.energy == self._reference("energy"))

    def rise(self) -> Floats:
        """Metres climbed on each arc: its `rise`, else by the nodes' `elevation`, else by its `grade`."""
        stated = self._optional("rise")
        if not np.isnan(stated).any():
            return stated
        elevation = numbers(self._nodes, "elevation", self._describe_node, blank=np.nan, signed=True)
        if np.isnan(elevation).all():
            implied = np.nan_to_num(10 * self._optional("grade") * self.length)
        else:
            implied = rises(self.tail, self.head, elevation)
        return np.where(np.isnan(stated), implied, stated)

    def _optional(self, column: str) -> Floats:
        return numbers(self._arcs, column, lambda row: f"Arc {self.describe(row)}", blank=np.nan, signed=True)

    def _reference(self, what: str) -> Floats:
        """A column that readers write. Text there is a user's own, and means nothing here."""
        given = self._arcs.get(f"reference_{what}", pd.Series(np.nan, self._arcs.index))
        return pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)

    def _refuse_gaining_cycle(self, kwh: Floats) -> None:
        if cycle := johnson_potentials(len(self.ids), self.tail, self.head, kwh)[1]:
            raise InputError(
                f"The cycle {listing([self.describe(arc) for arc in cycle])} gains {-kwh[cycle].sum():g} kWh "
                "each time round. Correct its arcs' energy, so that they sum to 0 or more."
            )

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


def _rebuild(arcs: pd.DataFrame, nodes: pd.DataFrame, law: AnyLaw, geographic: bool) -> Network:
    return Network(arcs, nodes, law=law, geographic=geographic)
