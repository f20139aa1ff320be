"""An unsolved GEKKO model, with its variables by name."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from gekko.gk_operators import GK_Operators
from numpy.typing import ArrayLike

from evlab.core.errors import InputError, number, warn
from evlab.core.model import Node, Scenario, Vehicle
from evlab.core.model.scenario import checked_scenario
from evlab.core.programs import apopt
from evlab.core.solvers.subflows import refuse_habits

Variables = Mapping[int, Any]
TERMS_A_LINE = 50  # GEKKO refuses an expression of more than 15,000 characters
TOLERANCE = 1e-6  # the relative gap within which an answer counts as optimal
CHANGED = "The model was changed, so nothing independent confirms APOPT's answer."
USE_NATIVE = 'Use solver="native".'


class Program:
    """One of the paper's programs. Add to `model` or bound a variable, then call `solve`.

    `x`, `energy` and `recharge` have one entry for each subflow, or for each group of equal subflows that
    the program counts together. A single vehicle is one subflow. Arcs are rows of `network.arcs`.

    Attributes:
        scenario: The scenario that it models.
        name: Its name in results and messages.
        model: The GEKKO model. Its objective is in minutes a vehicle, or in money for `price_lp`.
        x: `x[k][arc]`, how much of subflow k takes the arc. Arcs that it cannot use are left out.
        energy: `energy[k][arc]`, the kWh above the reserve with which it sets off along the arc, times x.
        recharge: `recharge[k][charger]`, the kWh that it takes at a row of `scenario.chargers`.
        flow: `flow[arc]`, vehicles an hour. For a single vehicle, the same as x.

    >>> import evlab
    >>> program = evlab.programs.reduced_nlp(evlab.examples.seven_node())
    >>> program.flow_on(1, 4).upper = 10
    >>> round(float(program.solve().arcs["flow"][1]), 6)
    10.0
    """

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario, self.name = checked_scenario(scenario), name
        self.model = apopt.new_model()
        self.x: Sequence[Variables] = ()
        self.energy: Sequence[Variables] = ()
        self.recharge: Sequence[Variables] = ()
        self.flow: Sequence[Any] = ()
        self._solved, self._solver = False, "APOPT"

    def flow_on(self, source: Node, target: Node) -> Any:
        """The variable for the vehicles an hour from `source` to `target`, over all parallel arcs."""
        first, *others = self.scenario.network.arcs_between(source, target)
        if not self.flow:
            raise InputError(f"The {self.name} has a fixed path, and so no flows.")
        if not others:
            return self.flow[first]
        unchanged, both = not self._changed, self.model.Var(0)
        self.model.Equation(both == self.total(self.flow[arc] for arc in (first, *others)))
        if unchanged:  # a name for a sum changes nothing
            self._built = self._lines()
        return both

    def total(self, terms: Iterable[Any]) -> Any:
        """A sum that GEKKO accepts however many `terms` it has. To bound it, use `model.Equation`."""
        parts = list(terms)
        while len(parts) > TERMS_A_LINE:
            lines = range(0, len(parts), TERMS_A_LINE)
            parts = [self.model.Intermediate(sum(parts[at : at + TERMS_A_LINE])) for at in lines]
        return _Sum(str(sum(parts[1:], parts[0]))) if parts else 0

    def solve(self, time_limit: float | None = 60.0) -> Any:
        """Solve locally with APOPT, and check its answer by other means.

        Args:
            time_limit: Seconds for APOPT, or None for no limit.

        Returns:
            A Flow or a Trip. It is "optimal" only if a bound, the native solver or enumeration confirms
            that. Where they show that APOPT missed an answer of this program, it is theirs, and says so.

        Raises:
            Infeasible: If one of them proves that the scenario has no answer.
            TimeLimit: After `time_limit` seconds. GEKKO keeps no best answer so far.
            SolverError: If APOPT cannot run, or finds no answer and nothing else does.
        """
        if time_limit is not None:
            time_limit = max(number("time_limit", time_limit), 1e-3)
        self._solved = False
        try:
            self._solver = apopt.run(self.model, time_limit)
            self._solved = True
            return self._answer()
        except apopt.NoSolution as failure:
            self._solved = False
            return self._answer_after(failure)

    @property
    def objective(self) -> float:
        """The model's own objective at the last solve, as APOPT gave it."""
        self._require_solved()
        return float(self.model.options.OBJFCNVAL)

    def values(self, variables: Variables) -> dict[int, float]:
        """APOPT's values of `variables`, which are one entry of `x`, `energy` or `recharge`."""
        self._require_solved()
        return {key: float(variable.value[0]) for key, variable in variables.items()}

    def _require_solved(self) -> None:
        if not self._solved:
            raise InputError("The program has no values: solve() was not called, or APOPT found none.")

    def _answer(self) -> Any:
        """APOPT's answer as a result, with what is proved of it."""
        raise NotImplementedError

    def _answer_after(self, failure: apopt.NoSolution) -> Any:
        """An answer from elsewhere, or the right error."""
        raise NotImplementedError

    def _label(self, corrected_by: str = "") -> str:
        return f"GEKKO with {self._solver}, {self.name}" + (corrected_by and f", corrected by {corrected_by}")

    def _changed_note(self, flow: ArrayLike, *, same_amounts: bool = True) -> str:
        """The note on a changed model, with a warning if the result departs from its variables."""
        own = np.array(list(self.values(dict(enumerate(self.flow))).values()))
        departures = []
        if len(own) and not np.allclose(own, flow, rtol=0, atol=1e-5 * own.max() + 1e-7):
            departures.append(
                "APOPT's flow runs round a cycle, or splits one vehicle. The result leaves that part out, "
                "so a limit on flow or x may not hold in it."
            )
        if not same_amounts:
            departures.append(
                "Single vehicles cannot charge APOPT's amounts. The result has other stops, so a limit on "
                "energy or recharge may not hold in it."
            )
        for departure in departures:
            warn(departure)
        return " ".join([CHANGED, *departures])

    def _sealed(self) -> Self:
        """End the building. Whatever is set later is the user's own."""
        for name in ("x", "energy", "recharge"):
            setattr(self, name, tuple(map(MappingProxyType, getattr(self, name))))
        self._built = self._lines()
        return self

    def _lines(self) -> Counter[str]:
        """The model as text: whatever bears on its answer."""
        model = self.model
        parts = model._equations, model._inter_equations, model._objectives, model._connections, model._raw
        bounds = [f"{variable.name} {variable.LOWER} {variable.UPPER}" for variable in model._variables]
        return Counter(map(str, chain(bounds, model._objects, *parts)))

    @property
    def _changed(self) -> bool:
        return self._lines() != self._built

    @property
    def _amounts_changed(self) -> bool:
        """Whether a change speaks of `energy` or `recharge`, so that APOPT's own amounts must be kept."""
        names = {variable.name for own in (*self.energy, *self.recharge) for variable in own.values()}
        return not names.isdisjoint(re.findall(r"\w+", " ".join(self._lines() - self._built)))

    def __setattr__(self, name: str, value: Any) -> None:
        if "_built" in self.__dict__ and not name.startswith("_"):
            raise AttributeError(
                f"Setting program.{name} would not change the model. Use program.model.Equation(...), a "
                "variable's lower and upper, or an argument of solve()."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        variables, constraints = len(self.model._variables), len(self.model._equations)
        return f"<Program {self.name}: {variables:,} variables, {constraints:,} constraints>"


class _Sum(GK_Operators):
    """An expression that refuses the bounds which GEKKO would take and ignore."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name.lower() in ("lower", "upper"):
            raise AttributeError("A sum has no bounds: use program.model.Equation(total <= ...).")
        super().__setattr__(name, value)


def refuse_drivers(scenario: Scenario, vehicles: Sequence[Vehicle]) -> None:
    """Refuse drivers with habits or limits, and those who weigh money if there is any to pay."""
    for vehicle in vehicles:
        refuse_habits(vehicle, "The paper's programs", 'use solver="native"')
    money = scenario.network.toll.any() or scenario.stations.price.any() or scenario.stations.fee.any()
    if money and any(vehicle.value_of_time for vehicle in vehicles):
        raise InputError(f"The paper's programs know no value_of_time: leave it out. {USE_NATIVE}")
