"""`evlab.simulate`: single vehicles, random arrivals and first-come queues, hour by hour."""

from evlab.simulation.result import Run
from evlab.simulation.verb import simulate

__all__ = ["Run", "simulate"]
