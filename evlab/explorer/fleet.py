"""The explorer's view of the whole demand."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as widgets

from evlab.core.errors import InputError, collected_warnings, warn
from evlab.core.model import Scenario
from evlab.core.results import Flow
from evlab.explorer.advice import Suggestion, best_scheme, more_plugs, next_sites, observed_habits
from evlab.explorer.answer import ASSUMPTION, Answer, Options, solve
from evlab.explorer.controls import NewCharger, Sliders
from evlab.explorer.edits import Edits
from evlab.explorer.habits import Habits
from evlab.explorer.view import View
from evlab.explorer.widgets import NodeBox, button, number_box, paragraph, row
from evlab.explorer.worker import EXPECTED, Worker
from evlab.viz.layers import Layers, layers_of


class FleetView(View):
    """Controls for demand, drivers and chargers, and the assignment that they give."""

    def __init__(
        self, start: Scenario, settings: Sliders, worker: Worker, on_change: Callable[[], None]
    ) -> None:
        super().__init__(worker, on_change)
        self.edits = Edits.none(start)
        self._earlier: list[tuple[Edits, dict[Any, Any]]] = []  # for Undo, with any sliders to move back
        self._answer: Answer | None = None  # the one on show
        self._baseline: Answer | None = None
        self._last: Flow | None = None  # the warm start, which outlives an infeasible setting
        self._preface, self._resetting = "", False

        self.settings = settings
        self.new_charger = NewCharger(start)
        for control in self.settings.at_start:
            control.observe(self._on_setting, "value")
        self.habits = Habits(start)
        self.node = NodeBox("At node", start, next(iter(start.charger_nodes), 0))
        self.node.observe(self._on_node, "value")
        usual = self.new_charger.at(self.node.node)  # each budget starts at two of these
        self.budget = number_box("New sites", 1, 2)
        if start.candidates:
            self.budget = number_box("Budget for sites", 1, 2 * usual.site_cost or 1)
        self.money = number_box("Total budget", 1, 2 * usual.site_cost + 8 * usual.plug_cost)
        self.wait = number_box("Mean wait (min)", 1, 5)
        actions: dict[str, Callable[[], None]] = {
            "Add charger": lambda: self._edit(self.edits.with_charger(self.new_charger.at(self.node.node))),
            "Remove charger": lambda: self._edit(self.edits.without_charger(self.node.node)),
            "Add plug": lambda: self._edit(self.edits.with_more_plugs(self.node.node, 1)),
            "Remove plug": lambda: self._edit(self.edits.with_more_plugs(self.node.node, -1)),
            "Undo": self._undo,
            "Reset": self._reset,
            "Set habits": lambda: self._edit(
                self.edits.with_vehicles(self.habits.rows, "replace", **self.habits.changes())
            ),
            "Drive as observed": self._drive_as_observed,
            "Build sites and plugs": partial(self._suggest, "Building", best_scheme, self.money),
            "Suggest next sites": partial(self._suggest, "Choosing sites", next_sites, self.budget),
            "Size the plugs": self._size,
        }
        self.buttons = {name: button(name, partial(self._press, act)) for name, act in actions.items()}
        *by_hand, habits, observed, build, suggest, size = self.buttons.values()
        build.button_style = "primary"
        drivers = row(self.habits.kind, *self.habits.boxes.values(), habits, observed)
        self.children = [
            row(*self.settings.at_start),
            widgets.Accordion([drivers], titles=["Drivers' habits and limits"]),
            row(self.node, *self.new_charger.boxes.values()),
            row(*by_hand),
            row(row(self.money, build), row(self.budget, suggest), row(self.wait, size)),
        ]

    @property
    def flow(self) -> Flow | None:
        """The present setting's assignment, once it is found."""
        self.worker.wait()
        return self.flow_on_show

    @property
    def flow_on_show(self) -> Flow | None:
        """The present setting's assignment, if it has been found by now."""
        return None if self.stale or not self._answer else self._answer.flow

    def refresh(self, advice: Suggestion | None = None) -> None:
        """Solve the present setting from the last answer, and show it under any advice that led to it."""
        with self.worker.lock:
            self.edits = self.settings.applied_to(self.edits)
            self.habits.show(self.edits.vehicles)
            self.worker.start("Solving", partial(self._solved, self.edits, self.settings.options, advice))
            self.outdate()

    def _press(self, action: Callable[[], None]) -> None:
        try:
            with self.worker.lock:
                action()
        except InputError as error:
            self.worker.say(str(error))

    def _on_setting(self, _: object) -> None:
        if not self._resetting:
            self.refresh()

    def _on_node(self, _: object) -> None:
        with self.worker.lock:
            self.numbers.value = self._tables()
            self.on_change()

    def _edit(self, edits: Edits, advice: Suggestion | None = None) -> None:
        self._earlier.append((self.edits, {}))
        self.edits = edits
        self.refresh(advice)

    def _drive_as_observed(self) -> None:
        advice = observed_habits(self.edits, self.habits.rows)
        self._edit(advice.edits, advice)

    def _undo(self) -> None:
        if not self._earlier:
            raise InputError("There is no change to chargers or habits, and no reset, to undo.")
        self._restore(*self._earlier.pop())

    def _reset(self) -> None:
        self._earlier.append((self.edits, self.settings.values))
        self._restore(Edits.none(self.edits.start), self.settings.at_start)

    def _restore(self, edits: Edits, values: dict[Any, Any]) -> None:
        """Go back to these edits and these values of the sliders, and solve only once."""
        self._resetting = True
        for control, value in values.items():
            control.value = value
        self._resetting = False
        self.edits = edits
        self.refresh()

    def _suggest(self, doing: str, choose: Callable[..., Suggestion], box: widgets.FloatText) -> None:
        budget = box.value
        like = self.new_charger.at(self.edits.start.network.ids[0])

        def advise(edits: Edits, options: Options) -> Suggestion:
            with collected_warnings():  # these are on show already, and the new sites may mend them
                flow = self._assign(edits, options)
            return choose(edits, flow, budget, like)

        self._follow(doing, advise)

    def _size(self) -> None:
        wait = self.wait.value
        self._follow("Sizing the plugs", lambda edits, _: more_plugs(edits, wait))

    def _follow(self, doing: str, advise: Callable[[Edits, Options], Suggestion]) -> None:
        """Work out some advice, and take it. If there is none, say why beside the present answer."""
        edits = self.edits
        options = self.settings.options

        def job() -> Callable[[], None]:
            try:
                advice = advise(edits, options)
            except EXPECTED as error:
                warn(str(error))
                return self._solved(edits, options)
            return self._solved(advice.edits, options, advice)

        self.worker.start(doing, job)

    def _assign(self, edits: Edits, options: Options) -> Flow:
        self._last = solve(edits.scenario, options, self._last)
        return self._last

    def _solved(self, edits: Edits, options: Options, advice: Suggestion | None = None) -> Callable[[], None]:
        """Solve in the background, and return the function that shows the answer."""
        scenario, answer = edits.scenario, None
        try:
            answer = Answer(self._assign(edits, options))
            answer.totals(None)  # its warnings belong on the status line
        except EXPECTED as error:
            warn(str(error))
        if "price" in edits.scales:
            _warn_of_idle_price(edits)
        layers = layers_of(answer.flow if answer else scenario)
        preface = ""
        if advice:
            marked = layers.stations.loc[advice.rows, ["at", "name"]]
            new = marked.index >= len(self.edits.chargers)
            layers.chosen, layers.enlarged, layers.chosen_title = marked[new], marked[~new], "Suggested sites"
            preface = paragraph(advice.text)
            if answer and self._answer and answer.totals(None) == self._answer.totals(None):
                preface += paragraph("That changes none of the headline figures.")
        if answer and scenario.profile:
            preface += paragraph("These figures are for a steady hour, and not for the profile's peaks.")
        if answer and answer.flow.scenario is not scenario:
            preface += paragraph(ASSUMPTION, problem=True)
        return partial(self._take, edits, answer, layers, preface)

    def _take(self, edits: Edits, answer: Answer | None, layers: Layers, preface: str) -> None:
        if edits is not self.edits:
            self._earlier.append((self.edits, {}))
        self.edits = edits
        self._answer = answer
        self._preface = preface
        if edits.scenario is edits.start and not self._baseline:
            self._baseline = answer
        self.show(layers, self._tables())

    def _tables(self) -> str:
        answer, start = self._answer, self._baseline
        if not answer:
            return self._preface
        return self._preface + answer.totals(start) + answer.routes + answer.stations(start, self.node.found)


def _warn_of_idle_price(edits: Edits) -> None:
    if not any(charger.price for charger in edits.chargers):
        warn("No charger has a price, so its factor changes nothing.")
    elif not any(vehicle.value_of_time for vehicle in edits.start.vehicles):
        warn("No vehicle has a value_of_time, so prices change what drivers pay, but not what they choose.")
