"""`evlab.simulate`: single vehicles, random arrivals and first-come queues, hour by hour."""

from evlab.verbs.simulation.experiment import simulate

__all__ = ["simulate"]
