"""A slider's change, against drawing its figure alone: python -m benchmarks.explorer"""

from itertools import cycle
from typing import Any

import evlab
from benchmarks.measure import show, warm_seconds
from evlab.examples import corridor, seven_node, thirteen_node
from evlab.viz.drawing import map_size
from evlab.viz.figures import plot_flow


def compare(scenario: evlab.Scenario) -> dict[str, Any]:
    view, demands = evlab.explore(scenario)._fleet, cycle([1.1, 0.7, 1.3, 0.9])

    def move() -> None:
        view.demand.value = next(demands)
        assert view.flow

    def draw() -> None:
        view.panel.draw(map_size(scenario.network), lambda figure: plot_flow(view.flow, ax=figure.subplots()))

    moved, drawn = warm_seconds(move, 20), warm_seconds(draw, 20)
    return {
        "network": scenario.name,
        "slider, ms": 1e3 * moved,
        "figure alone, ms": 1e3 * drawn,
        "ratio": moved / drawn,
    }


if __name__ == "__main__":
    show("The explorer, warm", [compare(build()) for build in (seven_node, thirteen_node, corridor)])
