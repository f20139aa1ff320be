"""A scenario's chargers as columns."""

import math
from collections.abc import Sequence

import numpy as np

from evlab.core.model.charger import Charger
from evlab.core.model.curves import Curve
from evlab.core.model.tables import Floats, Ints, frozen


def kind_of(charger: Charger) -> tuple[float, Curve | None, float]:
    """What makes chargers *alike*: those of one kind take the same minutes for any stop of any vehicle."""
    return charger.most_power, charger.curve, charger.setup


class Stations:
    """Read-only arrays by charger, and the chargers at each node. Unlimited plugs are infinite."""

    def __init__(self, chargers: Sequence[Charger], at: Ints, nodes: int) -> None:
        def column(values: object, kind: type = float) -> np.ndarray:
            return frozen(np.array(values, kind))

        self.power: Floats = column([charger.power for charger in chargers])
        self.setup: Floats = column([charger.setup for charger in chargers])
        self.plugs: Floats = column([charger.plugs or math.inf for charger in chargers])
        self.price: Floats = column([charger.price for charger in chargers])
        self.fee: Floats = column([charger.fee for charger in chargers])
        self.grid: Floats = column([charger.grid or math.inf for charger in chargers])
        self.efficiency: Floats = column([charger.efficiency for charger in chargers])
        self.room: Floats = column([math.inf if c.room is None else c.room for c in chargers])
        self.prices_differ = len({(charger.price, charger.fee) for charger in chargers}) > 1

        first, following = [-1] * nodes, [-1] * len(chargers)
        for charger, node in reversed(list(enumerate(at.tolist()))):
            first[node], following[charger] = charger, first[node]
        self.first_at: Ints = column(first, np.int32)  # by node, or -1
        self.next_at: Ints = column(following, np.int32)  # the next charger at the same node, or -1

        each = [kind_of(charger) for charger in chargers]
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(each))}
        self.kinds = tuple(numbers)
        self.kind: Ints = column([numbers[kind] for kind in each], np.int32)

    def at(self, node: int) -> list[int]:
        """The rows of the chargers at a node's position, in order."""
        rows, charger = [], int(self.first_at[node])
        while charger >= 0:
            rows.append(charger)
            charger = int(self.next_at[charger])
        return rows
