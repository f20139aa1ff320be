"""Immutable results, made of pandas tables."""

from evlab.results.flow import Flow
from evlab.results.run import Run
from evlab.results.trip import Trip

__all__ = ["Flow", "Run", "Trip"]
