"""The steps of the notebooks `study` and `build`, for use in a notebook of your own too."""

from evlab.core.solvers.patience import with_patience
from evlab.reports.steps.checks import TRIP_WORTH, central_control, growth, one_more_plug, seconds
from evlab.reports.steps.inputs import changed, changes, drivers, opened, station_table, vehicle_table
from evlab.reports.steps.optima import (
    Outcome,
    by_origin,
    causes,
    has_trips,
    refuse_unreachable,
    trips_left_out,
    user_optima,
)
from evlab.reports.steps.peaks import Peaks

__all__ = [
    "TRIP_WORTH",
    "Outcome",
    "Peaks",
    "by_origin",
    "causes",
    "central_control",
    "changed",
    "changes",
    "drivers",
    "growth",
    "has_trips",
    "one_more_plug",
    "opened",
    "refuse_unreachable",
    "seconds",
    "station_table",
    "trips_left_out",
    "user_optima",
    "vehicle_table",
    "with_patience",
]
