from .flow import Flow as Flow
from .run import Run as Run
from .trip import Trip as Trip
