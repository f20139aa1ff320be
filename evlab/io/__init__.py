"""Files in and out: one module a format, over one tolerant table reader."""

from evlab.io.chargers.reading import read_chargers, with_chargers
from evlab.io.demand.local import local_demand
from evlab.io.demand.places import gravity_demand
from evlab.io.demand.profile import read_profile
from evlab.io.demand.reading import read_demand
from evlab.io.fleet import read_vehicles
from evlab.io.formats.tntp import read_tntp, read_tntp_flows
from evlab.io.placing.nearest import nearest_nodes
from evlab.io.roads.reading import read_network
from evlab.io.scenario_files.loading import files_of, load
from evlab.io.scenario_files.saving import save
from evlab.io.tables.writing import write_table

__all__ = [
    "files_of",
    "gravity_demand",
    "load",
    "local_demand",
    "nearest_nodes",
    "read_chargers",
    "read_demand",
    "read_network",
    "read_profile",
    "read_tntp",
    "read_tntp_flows",
    "read_vehicles",
    "save",
    "with_chargers",
    "write_table",
]
