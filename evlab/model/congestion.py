"""Congestion laws: how much slower an arc is at a given ratio of flow to capacity.

Each formula is plain arithmetic, so it works on floats, NumPy arrays and GEKKO variables alike.
"""

import math
from dataclasses import dataclass
from typing import Any

from evlab.errors import number


@dataclass(frozen=True)
class BPR:
    """The Bureau of Public Roads law, `1 + b·ratio^power`, with each arc's own `b` and `power`."""

    @property
    def pole(self) -> float:
        """The ratio at which traffic stands still."""
        return math.inf

    def slowdown(self, ratio: Any, b: Any, power: Any) -> Any:
        """Travel time over free-flow time."""
        return 1 + b * ratio**power


@dataclass(frozen=True)
class SpeedDensity:
    """The paper's law, `1 / (1 − ratio^p + guard)^q`, where capacity is the flow that jams the arc."""

    p: float = 2.0
    q: float = 2.0
    guard: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", number("p", self.p, positive=True))
        object.__setattr__(self, "q", number("q", self.q, positive=True))
        object.__setattr__(self, "guard", number("guard", self.guard))

    @property
    def pole(self) -> float:
        """The ratio at which traffic stands still."""
        return (1 + self.guard) ** (1 / self.p)

    def slowdown(self, ratio: Any, b: Any, power: Any) -> Any:
        """Travel time over free-flow time, for ratios below the pole."""
        return 1 / (1 - ratio**self.p + self.guard) ** self.q


Law = BPR | SpeedDensity
