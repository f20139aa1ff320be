"""What to build: where stations go, and how many plugs each needs."""

from evlab.planning.candidates import with_candidates
from evlab.planning.results import Siting, SitingCurve
from evlab.planning.siting import site

__all__ = ["Siting", "SitingCurve", "site", "with_candidates"]
