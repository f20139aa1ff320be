"""The paper's programs, as unsolved GEKKO models to read, extend and solve.

>>> import evlab
>>> program = evlab.programs.reduced_nlp(evlab.examples.seven_node())
>>> _ = program.model.Equation(program.flow_on(1, 4) <= 20)
>>> round(program.solve().mean_time, 2)
31.7
"""

from evlab.core.programs.apopt import why_unavailable
from evlab.core.programs.fleet import full_minlp, full_nlp, reduced_minlp, reduced_nlp
from evlab.core.programs.program import Program
from evlab.core.programs.rounding import enough_subflows, subflow_bound
from evlab.core.programs.single import no_recharge_ip, price_lp, theorem_lp, trip_minlp

__all__ = [
    "Program",
    "enough_subflows",
    "full_minlp",
    "full_nlp",
    "no_recharge_ip",
    "price_lp",
    "reduced_minlp",
    "reduced_nlp",
    "subflow_bound",
    "theorem_lp",
    "trip_minlp",
    "why_unavailable",
]
