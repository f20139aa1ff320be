"""Mixed-integer linear programs in vector notation, solved by SciPy's `milp` (HiGHS)."""

from concurrent.futures import Future
from threading import Thread
from typing import Any

import numpy as np
from scipy.optimize import milp
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from evlab.core.deadline import Deadline
from evlab.core.model.tables import Floats

POLL_SECONDS = 0.05


class Linear:
    """A vector of linear expressions, each a row of weights on the variables. Variable 0 is fixed at 1."""

    __array_ufunc__ = None  # NumPy then leaves its operators to this class

    def __init__(self, weights: csr_array) -> None:
        self.weights = weights

    def widened(self, variables: int) -> csr_array:
        """The weights, with a column for each of so many variables."""
        own = self.weights
        return csr_array((own.data, own.indices, own.indptr), (own.shape[0], variables))

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            other = Linear(csr_array((np.zeros(self.weights.shape[0]) + other)[:, None]))
        variables = max(self.weights.shape[1], other.weights.shape[1])
        return Linear(self.widened(variables) + other.widened(variables))

    def __sub__(self, other: Any) -> "Linear":
        return self + -1 * other

    def __mul__(self, factors: Any) -> "Linear":
        return diags_array(np.zeros(self.weights.shape[0]) + factors) @ self

    def __rmatmul__(self, matrix: Any) -> "Linear":
        return Linear(
            csr_array(np.atleast_2d(matrix) if isinstance(matrix, np.ndarray) else matrix) @ self.weights
        )

    __radd__ = __add__
    __rmul__ = __mul__


class Program:
    """Variables and constraints. After `minimise`, `value` gives any expression's."""

    def __init__(self) -> None:
        self._variables = np.array([[1.0, 1.0, 0.0]])  # each one's least, its most, and whether it is whole
        self._rows: list[tuple[Linear, float, float]] = []
        self._solution: Floats | None = None

    def variables(self, count: int, least: Any = 0, most: Any = 1, *, whole: bool = False) -> Linear:
        """A vector of new variables."""
        first = len(self._variables)
        added = np.column_stack([np.zeros(count) + each for each in (least, most, whole)])
        self._variables = np.concatenate([self._variables, added])
        return Linear(eye_array(count, first + count, k=first, format="csr"))

    def require(self, totals: Linear, least: float = -np.inf, most: float = np.inf) -> None:
        """Keep each of the totals within these limits."""
        self._rows.append((totals, least, most))

    def minimise(
        self, objective: Linear, deadline: Deadline, *, relaxed: bool = False, **options: float
    ) -> Any:
        """Solve with these `options` of `milp`, and return its result. If `relaxed`, fractions will do."""
        count = len(self._variables)
        least, most, whole = self._variables.T
        totals, *sides = zip(*self._rows, strict=True)
        matrix = vstack([each.widened(count) for each in totals], format="csc")
        matrix.indices = matrix.indices.astype(np.int32)  # SciPy before 1.15 takes no other
        matrix.indptr = matrix.indptr.astype(np.int32)
        limits = np.repeat(sides, [each.weights.shape[0] for each in totals], axis=1)
        options["time_limit"] = max(deadline.left, 1)
        costs = objective.widened(count).toarray()[0]
        result: Future[Any] = Future()

        def solve() -> None:
            try:
                result.set_result(
                    milp(
                        costs,
                        integrality=None if relaxed else whole,
                        bounds=(least, most),
                        constraints=(matrix, *limits),
                        options=options,
                    )
                )
            except Exception as error:
                result.set_exception(error)

        # HiGHS hears no Ctrl-C, so it runs beside this thread, which can leave it behind.
        thread = Thread(target=solve, daemon=True)
        thread.start()
        while thread.is_alive():
            thread.join(POLL_SECONDS)
            deadline.check_overdue()
        self._solution = result.result().x
        return result.result()

    def value(self, expression: Linear) -> Floats:
        """What an expression comes to in the solution."""
        return np.asarray(expression.widened(len(self._variables)) @ self._solution)
