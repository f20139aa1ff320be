"""`evlab.simulate`: single vehicles, random arrivals and first-come queues, in SimPy."""

from evlab.verbs.simulation.experiment import simulate

__all__ = ["simulate"]
