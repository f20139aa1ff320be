"""Binding limits against a plain assignment to the same gap: python -m benchmarks.terms

Compilation is left out.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import evlab
from benchmarks import problems
from benchmarks.measure import afresh_seconds, show
from benchmarks.queues import ireland
from evlab import Scenario, Term


def cases() -> Iterator[tuple[str, Scenario, list[Term]]]:
    """Each limit is a part of what the plain user optimum has."""
    roads = problems.tntp("Chicago-Sketch")
    arcs = evlab.assign(roads, "user", progress=False).arcs
    # An arc with no time joins a zone, and has no way round. Of two caps in a row, only one may bind.
    busiest, taken = {}, set()
    for arc in arcs[arcs["free_flow_time"] > 0].sort_values("flow", ascending=False).itertuples():
        if len(busiest) < 10 and not taken & {arc.source, arc.target}:
            busiest[arc.Index] = arc.flow
            taken |= {arc.source, arc.target}
    yield (
        "Chicago-Sketch, ten caps at 80%",
        roads,
        [Term({arc: 1}, most=0.8 * x) for arc, x in busiest.items()],
    )
    km = roads.network.length
    yield "Chicago-Sketch, 98% of its km", roads, [Term(km, most=0.98 * km @ arcs["flow"])]
    country = ireland()
    sold = evlab.assign(country, "user", progress=False).stations.groupby("name")["energy"].sum().nlargest(5)
    yield (
        "Ireland, five feeders at 80%",
        country,
        [Term(energy={at: 1}, most=0.8 * x) for at, x in sold.items()],
    )


def main() -> None:
    rows = []
    for name, scenario, terms in cases():
        for gap in (1e-4, 1e-8, 1e-10):
            solve = partial(evlab.assign, optimum="user", gap=gap, progress=False)
            flow = solve(scenario, terms=terms)
            assert flow.status == "optimal" and np.all(flow.terms["price"] > 0)
            plain = afresh_seconds(solve, scenario, 3)
            limited = afresh_seconds(partial(solve, terms=terms), scenario, 3)
            rows.append({"case": name, "gap": gap, "plain, s": plain, "s": limited, "ratio": limited / plain})
    show("Binding limits, without compilation", rows)


if __name__ == "__main__":
    main()
