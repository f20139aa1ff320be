"""An unsolved GEKKO model, with its variables by name."""

from collections.abc import Callable, Iterable
from typing import Any

from evlab.errors import InputError, number
from evlab.model import Node, Scenario
from evlab.programs import apopt

TERMS_A_LINE = 50  # GEKKO refuses an expression of more than 15,000 characters
ADDED = "The model was changed. APOPT's answer is its optimum if what was added is convex."


class Program:
    """One of the paper's programs. Add to `model`, then call `solve`.

    `x`, `energy` and `recharge` have one entry for each subflow, or for each group of equal subflows that
    the program counts together. A single vehicle is one subflow. Arcs are rows of `network.arcs`.

    Attributes:
        model: The GEKKO model. Its objective is in minutes a vehicle, or in money for `price_lp`.
        x: `x[k][arc]`, how much of subflow k takes the arc. Arcs that it cannot use are left out.
        energy: `energy[k][arc]`, the kWh above the reserve with which it sets off along the arc, times x.
        recharge: `recharge[k][charger]`, the kWh that it takes at a row of `scenario.chargers`.
        flow: `flow[arc]`, vehicles an hour.
    """

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario, self.name = scenario, name
        self.model = apopt.new_model()
        self.x: list[dict[int, Any]] = []
        self.energy: list[dict[int, Any]] = []
        self.recharge: list[dict[int, Any]] = []
        self.flow: list[Any] = []
        self._solved = False

    def flow_on(self, source: Node, target: Node) -> Any:
        """The expression for the flow from one node to the next."""
        return self.total(self.flow[arc] for arc in self.scenario.network.arcs_between(source, target))

    def total(self, terms: Iterable[Any]) -> Any:
        """A sum that GEKKO accepts however many terms it has."""
        parts = list(terms)
        while len(parts) > TERMS_A_LINE:
            lines = range(0, len(parts), TERMS_A_LINE)
            parts = [self.model.Intermediate(sum(parts[at : at + TERMS_A_LINE])) for at in lines]
        return sum(parts[1:], parts[0]) if parts else 0

    def solve(self, time_limit: float | None = 60.0) -> Any:
        """Solve locally with APOPT, and return a Flow or a Trip whose `status` says what is proved.

        Raises:
            Infeasible: If the scenario has no answer.
            TimeLimit: After `time_limit` seconds. GEKKO keeps no best answer so far.
            SolverError: If APOPT fails, or finds the constraints contradictory.
        """
        if time_limit is not None:
            time_limit = max(number("time_limit", time_limit), 1e-3)
        self._solved = False
        try:
            apopt.run(self.model, time_limit)
        except apopt.NoSolution:
            self._explain()
            raise
        self._solved = True
        return self._result()

    @property
    def objective(self) -> float:
        """The model's own objective at the last solve."""
        self._require_solved()
        return float(self.model.options.OBJFCNVAL)

    def values(self, variables: dict[int, Any]) -> dict[int, float]:
        """The solved values of one entry of `x`, `energy` or `recharge`."""
        self._require_solved()
        return {key: float(variable.value[0]) for key, variable in variables.items()}

    def _require_solved(self) -> None:
        if not self._solved:
            raise InputError("The program has no values yet: call solve() first.")

    def _seal(self, result: Callable[[], Any], explain: Callable[[], object]) -> "Program":
        """End the building. `result` reads the answer; `explain` raises Infeasible if it can prove that."""
        self._result, self._explain, self._built = result, explain, self._shape()
        return self

    def _shape(self) -> tuple[Any, ...]:
        model = self.model
        bounds = [(variable.LOWER, variable.UPPER) for variable in model._variables]
        return (
            len(model._equations),
            len(model._objectives),
            len(model._connections),
            model.options.SOLVER,
            bounds,
        )

    @property
    def _changed(self) -> bool:
        return self._shape() != self._built or self.model.solver_options != apopt.OPTIONS

    def __repr__(self) -> str:
        variables, constraints = len(self.model._variables), len(self.model._equations)
        return f"<Program {self.name}: {variables:,} variables, {constraints:,} constraints>"
