"""`load`: a whole scenario from its files."""

from pathlib import Path
from typing import Any

from evlab.io import gmns, tntp
from evlab.io.demand import read_demand
from evlab.io.files import Location, as_path, blaming
from evlab.io.fleet import read_chargers, read_vehicles
from evlab.io.manifest import Part, read_manifest
from evlab.io.network import read_network
from evlab.io.options import Options
from evlab.model import Scenario


def load(path: Location) -> Scenario:
    """A scenario from a TOML file that names its tables, such as `scenario.save` writes.

    It may also be a workbook with sheets `arcs`, `nodes`, `demand`, `chargers` and `vehicles`; a GMNS
    folder; a TNTP net file with its trips and node files beside it; or a file with a network alone.
    """
    manifest = read_manifest(as_path(path))
    roads, demand, chargers, fleet = map(manifest.parts.get, ("network", "demand", "chargers", "vehicles"))
    assert roads is not None
    vehicles = read_vehicles(fleet.source, **fleet.options) if fleet else []
    options = roads.options
    consumptions = {vehicle.consumption for vehicle in vehicles}
    if len(consumptions) == 1 and not tntp.is_tntp(as_path(roads.source)):
        options = {"consumption": consumptions.pop()} | options  # so that hills are reckoned for this fleet
    zones: set[Any] = set()
    if demand and isinstance(demand.source, Path) and not demand.options and tntp.is_tntp(demand.source):
        demand = Part(table := tntp.trips_table(demand.source))
        zones = tntp.zones_of(table)
    if zones and tntp.is_tntp(roads.source):
        network = tntp.read_network(as_path(roads.source), Options.of(options), zones)
        network = network.replace(law=manifest.law) if manifest.law else network
    else:
        network = read_network(roads.source, law=manifest.law, **options)
    trips = read_demand(demand.source, network, **demand.options) if demand else ()
    stations = read_chargers(chargers.source, network, **chargers.options) if chargers else []
    with blaming(manifest.path):
        return Scenario(network, trips, vehicles, stations, **manifest.settings)


def files_of(path: Location) -> list[Path]:
    """Every file that `load(path)` reads, starting with `path` itself unless that is a folder."""
    manifest = read_manifest(as_path(path))
    sources = [manifest.path]
    for part in manifest.parts.values():
        sources += [source for source in (part.source, part.options.get("nodes")) if isinstance(source, Path)]
    found = (gmns.files(source).values() if source.is_dir() else [source] for source in sources)
    return list(dict.fromkeys(file for files in found for file in files))
