"""Equal subflows, native against GEKKO's integer form: python -m benchmarks.subflows"""

from functools import partial
from typing import Any

import evlab
from benchmarks.measure import show, warm_seconds
from evlab.examples import seven_node, thirteen_node


def compare(scenario: evlab.Scenario, subflows: int) -> dict[str, Any]:
    def solve(count: int, solver: str) -> float:
        return evlab.assign(scenario, subflows=count, solver=solver).mean_time

    ours, theirs = (
        warm_seconds(partial(solve, subflows, "native"), 21),
        warm_seconds(partial(solve, 10, "gekko"), 9),
    )
    row = {"network": scenario.name, "native N": subflows, "native, ms": 1e3 * ours}
    return row | {"GEKKO at N = 10, ms": 1e3 * theirs, "ratio": theirs / ours}


if __name__ == "__main__":
    show(
        "Equal subflows, warm",
        [compare(seven_node(), 10), compare(thirteen_node(), 10), compare(thirteen_node(), 10_000)],
    )
