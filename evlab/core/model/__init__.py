"""What a problem is made of: immutable, validated values that know nothing of solvers or files."""

from evlab.core.model.breaks import Breaks
from evlab.core.model.charger import Charger
from evlab.core.model.congestion import BPR, AnyLaw, Law, SpeedDensity
from evlab.core.model.curves import curve_from_points
from evlab.core.model.network import Network, Node
from evlab.core.model.queue import FirstCome
from evlab.core.model.scenario import Scenario
from evlab.core.model.term import Term
from evlab.core.model.vehicle import Vehicle

__all__ = [
    "AnyLaw",
    "BPR",
    "Breaks",
    "Charger",
    "FirstCome",
    "Law",
    "Network",
    "Node",
    "Scenario",
    "SpeedDensity",
    "Term",
    "Vehicle",
    "curve_from_points",
]
