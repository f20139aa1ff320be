"""The model against observations: how well it meets them, and the demand that meets them better."""

from evlab.observed.calibration import Calibration, calibrate
from evlab.observed.validation import Validation, validate

__all__ = ["Calibration", "Validation", "calibrate", "validate"]
