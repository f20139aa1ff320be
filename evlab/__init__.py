"""Route electric vehicles through networks with charging stations.

A `Scenario` holds roads, demand, vehicles and chargers. `route`, `assign`, `simulate` and `sweep`
take one and return tables. Units are minutes, km, kWh, kW and vehicles per hour.
"""

import lazy_loader

__version__ = "0.4.0"

# The stub beside this file lists the public names. They load on first use, so that the command line
# answers without importing pandas or numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
