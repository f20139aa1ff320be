"""Route electric vehicles through networks with charging stations.

A `Scenario` holds roads, demand, vehicles and chargers. `route`, `assign`, `simulate` and `sweep`
take one and return tables. Units are minutes, km, kWh, kW and vehicles per hour.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line answers without importing pandas or numba.
_HOMES = {
    "errors": ["EvlabWarning", "Infeasible", "InputError", "SolverError", "TimeLimit"],
    "model": ["BPR", "Charger", "Network", "Scenario", "SpeedDensity", "Vehicle", "curve_from_points"],
    "io": ["load", "read_network", "read_tntp"],
    "routing": ["route"],
    "assignment": ["assign", "price_of_anarchy"],
    "simulation": ["simulate"],
    "sweeps": ["sweep"],
    "results": ["Flow", "Run", "Trip"],
    "explorer": ["explore"],
}
_MODULES = ["datasets", "examples", "io", "programs", "reports", "viz"]

__all__ = sorted([name for names in _HOMES.values() for name in names] + _MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"evlab.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"evlab.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'evlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
