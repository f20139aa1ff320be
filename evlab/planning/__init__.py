"""What to build: where stations go, and how many plugs each needs."""

from evlab.planning.building.result import Building
from evlab.planning.building.series import BuildingSeries
from evlab.planning.building.verb import build
from evlab.planning.candidates import usual_candidates, with_candidates
from evlab.planning.engine.tuning import Tuning
from evlab.planning.siting.result import Siting, SitingCurve
from evlab.planning.siting.verb import site
from evlab.planning.sizing.result import Sizing
from evlab.planning.sizing.verb import size

__all__ = [
    "Building",
    "BuildingSeries",
    "Siting",
    "SitingCurve",
    "Sizing",
    "Tuning",
    "build",
    "site",
    "size",
    "usual_candidates",
    "with_candidates",
]
