"""A slider's change on Chicago-Sketch, against its warm solve: python -m benchmarks.explorer

The redraw is timed twice: in the kernel, up to the last message for the browser, and, if Chromium is
installed, in JupyterLab, from the key that sets the slider to the painted map. Compilation is left out.
"""

import pickle
import shutil
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import evlab
from benchmarks import fleets
from benchmarks.lab import running_cell, set_slider
from benchmarks.measure import show
from evlab.explorer.answer import GAP

DEMANDS = (1.05, 0.95, 1.1, 1.0, 0.9, 1.05)  # the first is not counted
# Times, on the page's own clock, from the next Enter to the first painting of new figures.
STOPWATCH = """() => {
    const view = Bokeh.index.roots.find((each) => each.frame);
    const roads = [...view.model.references()].find((model) => model.name == "roads");
    const old = roads.data;
    let start;
    document.addEventListener("keydown", () => (start = performance.now()), { capture: true, once: true });
    window.redrawn = new Promise((done) => {
        view.repainted.connect(() => roads.data !== old && done((performance.now() - start) / 1000));
    });
}"""


def in_the_kernel(scenario: evlab.Scenario) -> tuple[list[float], list[float]]:
    """Seconds for each warm solve alone, and for the same change in the explorer, taken in turn."""
    explorer, solves, redraws = evlab.explore(scenario), [], []
    for demand in DEMANDS:
        last, changed = explorer.flow, scenario.scaled(demand=demand)
        start = perf_counter()
        evlab.assign(changed, "user", gap=GAP, start=last, progress=False)
        solved = perf_counter()
        explorer._fleet.settings.demand.value = demand
        assert explorer.flow.converged and explorer.flow.scenario.patience is None
        solves.append(solved - start)
        redraws.append(perf_counter() - solved)
    return solves[1:], redraws[1:]


def in_jupyterlab(scenario: evlab.Scenario, chromium: str) -> list[float]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, TemporaryDirectory() as folder:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": 1500, "height": 1250})
        Path(folder, "scenario.pickle").write_bytes(pickle.dumps(scenario))
        code = "import evlab, pickle\nevlab.explore(pickle.load(open('scenario.pickle', 'rb')))"
        redraws = []
        with running_cell(page, Path(folder), code):
            page.get_by_text("Flows (widest").wait_for()
            for demand in DEMANDS:
                page.evaluate(STOPWATCH)
                set_slider(page, "Demand", demand)
                redraws.append(page.evaluate("window.redrawn"))
    return redraws[1:]


def compare(name: str, scenario: evlab.Scenario) -> list[dict[str, Any]]:
    solves, redraws = in_the_kernel(scenario)
    timed = {"in the kernel": redraws}
    if chromium := shutil.which("chromium") or shutil.which("chromium-browser"):
        timed["in JupyterLab"] = in_jupyterlab(scenario, chromium)
    return [
        {
            "network": name,
            "timed": where,
            "warm solve, s": median(solves),
            "redraw, s": median(seconds),
            "ratio": median(redraw / solve for redraw, solve in zip(seconds, solves, strict=True)),
        }
        for where, seconds in timed.items()
    ]


if __name__ == "__main__":
    electric = fleets.chicago()
    roads = electric.replace(vehicles=[], chargers=[])
    show("The explorer, warm", compare("Chicago-Sketch, electric", electric) + compare("Roads alone", roads))
