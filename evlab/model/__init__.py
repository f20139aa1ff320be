"""What a problem is made of: immutable, validated values that know nothing of solvers or files."""

from evlab.model.charger import Charger
from evlab.model.congestion import BPR, AnyLaw, Law, SpeedDensity
from evlab.model.curves import curve_from_points
from evlab.model.network import Network, Node
from evlab.model.queue import FirstCome
from evlab.model.scenario import Scenario
from evlab.model.vehicle import Vehicle

__all__ = [
    "AnyLaw",
    "BPR",
    "Charger",
    "FirstCome",
    "Law",
    "Network",
    "Node",
    "Scenario",
    "SpeedDensity",
    "Vehicle",
    "curve_from_points",
]
