"""Congestion laws: how much slower an arc is at a given ratio of flow to capacity.

Each `slowdown` is plain arithmetic, so it works on floats, NumPy arrays and GEKKO variables alike.
"""

import math
from dataclasses import dataclass
from typing import Any

from scipy.special import hyp2f1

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

    def integral(self, ratio: Any, b: Any, power: Any) -> Any:
        """The integral of `slowdown` from 0 to `ratio`."""
        return ratio + b * ratio ** (power + 1) / (power + 1)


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

    def integral(self, ratio: Any, b: Any, power: Any) -> Any:
        """The integral of `slowdown` from 0 to `ratio`."""
        top = 1 + self.guard
        return ratio / top**self.q * hyp2f1(self.q, 1 / self.p, 1 + 1 / self.p, ratio**self.p / top)


Law = BPR | SpeedDensity
