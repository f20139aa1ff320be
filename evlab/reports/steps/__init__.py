"""The steps of the notebooks `study` and `build`, for use in a notebook of your own too."""

from evlab.core.solvers.patience import with_patience
from evlab.reports.steps.checks import TRIP_WORTH, central_control, growth, one_more_plug, seconds
from evlab.reports.steps.inputs import (
    changed,
    changes,
    drivers,
    names_counts,
    opened,
    station_table,
    vehicle_table,
)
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
from evlab.reports.steps.plans import (
    advice,
    default_costs,
    fares,
    for_each_sum,
    site_curve,
    with_sites,
    works,
    worthwhile_plan,
)

__all__ = [
    "TRIP_WORTH",
    "Outcome",
    "Peaks",
    "advice",
    "by_origin",
    "causes",
    "central_control",
    "changed",
    "changes",
    "default_costs",
    "drivers",
    "fares",
    "for_each_sum",
    "growth",
    "has_trips",
    "names_counts",
    "one_more_plug",
    "opened",
    "refuse_unreachable",
    "seconds",
    "site_curve",
    "station_table",
    "trips_left_out",
    "user_optima",
    "vehicle_table",
    "with_patience",
    "with_sites",
    "works",
    "worthwhile_plan",
]
