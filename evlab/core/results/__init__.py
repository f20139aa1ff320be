"""The results of `route` and `assign`: immutable, and made of pandas tables."""

from evlab.core.results.flow import Flow
from evlab.core.results.trip import Trip

__all__ = ["Flow", "Trip"]
