"""Files in and out: one module a format, over one tolerant table reader."""

from evlab.io.demand import read_demand
from evlab.io.fleet import read_chargers, read_vehicles
from evlab.io.loading import files_of, load
from evlab.io.located import gravity_demand
from evlab.io.network import read_network
from evlab.io.places import nearest_nodes
from evlab.io.profile import read_profile
from evlab.io.saving import save
from evlab.io.tntp import read_tntp, read_tntp_flows
from evlab.io.writing import write_table

__all__ = [
    "files_of",
    "gravity_demand",
    "load",
    "nearest_nodes",
    "read_chargers",
    "read_demand",
    "read_network",
    "read_profile",
    "read_tntp",
    "read_tntp_flows",
    "read_vehicles",
    "save",
    "write_table",
]
