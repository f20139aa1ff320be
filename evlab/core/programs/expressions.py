"""Turning a user's function of one number, written with NumPy, into a GEKKO expression."""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from gekko import GEKKO
from gekko.gk_operators import GK_Operators

from evlab.core.errors import InputError

LONGEST = 1_000  # characters in a subexpression. GEKKO refuses a line of more than 15,000


def _call(name: str) -> Callable[[Any], Any]:
    return lambda a: GK_Operators(f"{name}({a})")


_sqrt, _exp, _log, _abs = map(_call, ("sqrt", "exp", "log", "abs"))
UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: lambda a: a,
    np.reciprocal: lambda a: 1 / a,
    np.power: operator.pow,
    np.float_power: operator.pow,
    np.square: lambda a: a * a,
    np.sqrt: _sqrt,
    np.cbrt: lambda a: a ** (1 / 3),
    np.hypot: lambda a, b: _sqrt(a * a + b * b),
    np.exp: _exp,
    np.exp2: lambda a: 2**a,
    np.expm1: lambda a: _exp(a) - 1,
    np.log: _log,
    np.log2: lambda a: _log(a) / math.log(2),
    np.log10: _call("log10"),
    np.log1p: lambda a: _log(1 + a),
    np.logaddexp: lambda a, b: _log(_exp(a) + _exp(b)),
    np.absolute: _abs,
    np.maximum: lambda a, b: (a + b + _abs(a - b)) / 2,
    np.minimum: lambda a, b: (a + b - _abs(a - b)) / 2,
    np.arctan: _call("atan"),
    **{getattr(np, name): _call(name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A GEKKO expression that NumPy's functions accept. Whatever needs its value raises TypeError."""

    def __init__(self, model: GEKKO, expression: Any) -> None:
        self.model = model
        self.expression = model.Intermediate(expression) if len(str(expression)) > LONGEST else expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "_Symbol":
        if ufunc not in UFUNCS or method != "__call__" or options.keys() - {"out"}:
            raise TypeError(f"it has no {ufunc.__name__}")
        return _Symbol(self.model, UFUNCS[ufunc](*map(_plain, inputs)))

    def __bool__(self) -> bool:
        raise TypeError("it cannot branch on a variable")

    def __str__(self) -> str:
        return str(self.expression)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.ndarray) else value
    if isinstance(value, _Symbol):
        return value.expression
    return value if isinstance(value, GK_Operators) else float(value)


def traced(name: str, model: GEKKO, function: Callable[..., Any], variable: Any, *constants: float) -> Any:
    """`function(variable, *constants)` as an expression. `name` says, in an error, whose function it is."""
    argument = variable if isinstance(variable, Real) else _Symbol(model, variable)
    try:
        return _plain(function(argument, *constants))
    except Exception as error:
        raise InputError(
            f"GEKKO cannot take {name}: {str(error).replace('_Symbol', 'variable')}. Write it with "
            "arithmetic and NumPy's sqrt, exp, log, maximum and the like, and with no comparison, table or "
            'math module. solver="native" takes any law.'
        ) from error
