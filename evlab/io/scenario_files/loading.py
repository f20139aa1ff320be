"""`load`: a whole scenario from its files."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.core.model import Network, Scenario, Vehicle
from evlab.io import plausibility as sense
from evlab.io.chargers.reading import placed_chargers
from evlab.io.demand.local import local_demand
from evlab.io.demand.reading import placed_demand
from evlab.io.files import Location, as_path, blaming, note
from evlab.io.formats import gmns, tntp
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.roads import terrain
from evlab.io.roads.reading import NETWORKS
from evlab.io.scenario_files import settings
from evlab.io.scenario_files.manifest import Manifest, read_manifest
from evlab.io.scenario_files.readers import KINDS, Part, kind_of
from evlab.io.tables.columns import ARCS, ARCS_1, NODES
from evlab.io.tables.reading import read_table

_ON_ROADS = ("demand", "chargers", "candidates", "profile")  # the parts that are read after the network
_ITEMS = {"demand": "pairs", "profile": "hourly factors", "vehicles": "vehicle types"}


def load(path: Location, **options: Any) -> Scenario:
    """A scenario from a TOML file that names its tables, such as `scenario.save` writes.

    Args:
        path: The TOML file. Or a workbook with sheets such as `arcs`, `demand` and `chargers`; a GMNS folder;
            a TNTP net file with its trips and node files beside it; or a file with a network alone.
        options: Any reader's options, such as `length_unit="mi"`, each of which goes to the parts that take
            it. Or keys of a scenario file, which replace its own: `patience=30`, `chargers="sites.csv"`, or
            `chargers={"sheet": "2030"}` for options of that part alone.

    Returns:
        The scenario.

    Raises:
        InputError: If a file is faulty, or no part takes an option.

    >>> import evlab, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     evlab.load(evlab.examples.corridor().save(f"{folder}/study.toml"), patience=30).patience
    30.0
    """
    manifest = read_manifest(as_path(path), options)
    stated = _settings(manifest)
    _open_saved(manifest)
    vehicles = _read(manifest, "vehicles", None)[1] if "vehicles" in manifest.parts else []
    network = _network(manifest, vehicles)
    note(f"{manifest.parts['network']}: gives {len(network.ids):,} nodes and {len(network.tail):,} arcs.")
    arguments = _arguments(manifest, stated, network, _ON_ROADS)
    with blaming(manifest.path):
        scenario = Scenario(vehicles=vehicles, **arguments)
    sense.check_network(network, manifest.parts["network"].source)
    return _with_local_demand(manifest, scenario)


def amended(scenario: Scenario, **options: Any) -> Scenario:
    """A scenario that came from no file, with what the options of `load` would change in it."""
    manifest = Manifest(Path(scenario.name), settings={"queue": scenario.queue, "rules": scenario.rules})
    manifest.update(options)
    arguments = _arguments(manifest, _settings(manifest), scenario.network, ("vehicles", *_ON_ROADS))
    return _with_local_demand(manifest, scenario.replace(**arguments))


def files_of(path: Location) -> list[Path]:
    """Every file that `evlab.load` reads for a scenario.

    Args:
        path: What `load` would be given.

    Returns:
        The paths, starting with `path` itself unless that is a folder.

    Raises:
        InputError: If the scenario file is faulty, or names a file that is not there.
    """
    manifest = read_manifest(as_path(path))
    sources = [manifest.path]
    for part in filter(None, (*manifest.parts.values(), manifest.counts)):
        sources += [source for source in (part.source, *part.options.values()) if isinstance(source, Path)]
    return list(dict.fromkeys(file for source in sources for file in _members(source)))


def counts_of(path: Location) -> Part | None:
    """The traffic counts that a scenario's file names, and the options to read them with."""
    return read_manifest(as_path(path)).counts


def _members(source: Path) -> Iterable[Path]:
    """The files that make up a GMNS folder or a shapefile. Any other source is one file."""
    if source.is_dir():
        return gmns.files(source).values()
    endings = (".dbf", ".shx", ".prj", ".cpg") if source.suffix.lower() == ".shp" else ()
    beside = (source.with_suffix(spelt) for ending in endings for spelt in (ending, ending.upper()))
    return [source, *filter(Path.exists, beside)]


def _open_saved(manifest: Manifest) -> None:
    """Read the tables that `save` wrote with the columns of their version, and with no doubt of units."""
    if not manifest.saved:
        return

    def opened(source: Any, schema: Any, options: dict[str, Any], ending: str) -> Any:
        if not (isinstance(source, Path) and source.name.endswith(f".{ending}.csv")):
            return source
        table = read_table(source, schema, Options(**{name: options.get(name) for name in TEXT_OPTIONS}))
        table.saved = all(table.headings.get(need[0]) == need[0] for need in schema.needs)
        return table if table.saved else source  # the user's own table, in the place of a saved one

    for name in manifest.parts.keys() & {"demand", "chargers", "candidates", "vehicles"}:
        part = manifest.parts[name]
        part.source = opened(part.source, KINDS[name].schema, part.options, name)
    roads = manifest.parts["network"]
    roads.source = opened(roads.source, ARCS_1 if manifest.saved < 2 else ARCS, roads.options, "arcs")
    roads.options["nodes"] = opened(roads.options.get("nodes"), NODES, roads.options, "nodes")


def _read(manifest: Manifest, kind: str, network: Any) -> tuple[Network, Any]:
    """The network, which placing may have cut, and all that the files of one kind hold."""
    values: list[Any] = []
    value: Any
    for name, part in manifest.parts.items():
        if kind_of(name) is not KINDS[kind]:
            continue
        if part.ready:
            return network, part.source
        # Files of versions 1 and 2 keep their meaning: things go to the nearest node, and no road is cut.
        options = dict(part.options)
        cut = options.pop("cut", manifest.version >= 3)
        if kind in ("chargers", "candidates"):
            network, value = placed_chargers(part.source, network, cut=cut, **options)
        elif kind == "demand" and cut:
            network, value = placed_demand(part.source, network, options)
        else:
            value = KINDS[kind].read(part.source, *[network] * (kind == "demand"), **options)
        total = f", {value['flow'].sum():,.6g} vehicles an hour in all" if kind == "demand" else ""
        note(f"{part}: gives {len(value):,} {_ITEMS.get(kind, kind)}{total}.")
        values.append(value)
    if len(values) == 1:
        return network, values[0]
    return network, _joined(values) if kind == "demand" else list(chain(*values))


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Several tables of demand as one, which keeps what each says of how it was made."""
    demand = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
    demand.attrs["estimate"] = " ".join(filter(None, (table.attrs.get("estimate") for table in tables)))
    return demand


def _with_local_demand(manifest: Manifest, scenario: Scenario) -> Scenario:
    """Local visits come last, since they go to the chargers."""
    for name, part in manifest.parts.items():
        if name.startswith("local_demand") and not part.ready:
            with blaming(f"{manifest.path}, [local_demand]"):
                rows = local_demand(part.source, scenario, **part.options)
                scenario = scenario.replace(demand=_joined([scenario.demand, rows]))
            note(f"{part}: gives {rows['flow'].sum():,.6g} local visits an hour, at {len(rows):,} nodes.")
    return scenario


def _network(manifest: Manifest, vehicles: list[Vehicle]) -> Network:
    roads, demand = manifest.parts["network"], manifest.parts.get("demand")
    if not tntp.is_tntp(roads.source):
        return NETWORKS.read(roads.source, options=terrain.options_for(vehicles) | roads.options)
    if not demand or demand.options or not tntp.is_tntp(demand.source):
        return NETWORKS.read(roads.source, options=roads.options)
    manifest.parts["demand"] = Part(trips := tntp.trips_table(demand.source))
    return tntp.read_network(roads.source, Options.of(roads.options), tntp.zones_of(trips))


def _settings(manifest: Manifest) -> dict[str, Any]:
    given = manifest.settings
    with blaming(manifest.path):
        law = None if given.get("law") is None else settings.law_of(given["law"])
        rules = settings.rules_of(given.get("rules"))
        return given | {"queue": settings.queue_of(given.get("queue")), "law": law, "rules": rules}


def _arguments(
    manifest: Manifest, stated: dict[str, Any], network: Network, parts: Iterable[str]
) -> dict[str, Any]:
    """Arguments of `Scenario`: the network under the stated law, the other settings, and these parts."""
    if stated["law"] not in (None, network.law):
        network = network.replace(law=stated["law"])
    read = {}
    for kind in filter(manifest.parts.__contains__, parts):
        network, read[kind] = _read(manifest, kind, network)
    return {"network": network} | {name: value for name, value in stated.items() if name != "law"} | read
