"""What, beside its policy, decides a simulation."""

from typing import NamedTuple

DAY = 1440.0


class Settings(NamedTuple):
    """The arguments of `evlab.simulate`, with its defaults worked out."""

    policy: str
    seed: int
    replications: int
    duration: float
    warmup: float
    window: float
    sample: float
    initial: tuple[float, float] | None
    charge_times: str
    days: float | None = None  # None for a steady run, which knows no time of day
    refresh: float = 0.0
