"""Running GEKKO on this machine, with a tight gap, clear errors and nothing left behind."""

import io
import shutil
import warnings
from contextlib import redirect_stdout, suppress
from pathlib import Path

import psutil
from gekko import GEKKO

from evlab.errors import SolverError, TimeLimit

# APOPT's defaults stop at a gap of 1%, or after 500 nodes, and still report success.
OPTIONS = [
    "minlp_gap_tol 1e-9",
    "minlp_integer_tol 1e-6",
    "minlp_maximum_iterations 100000000",
    "minlp_max_iter_with_int_sol 100000000",
    "nlp_maximum_iterations 1000",
    "objective_convergence_tolerance 1e-10",
    "constraint_convergence_tolerance 1e-9",
]


class NoSolution(SolverError):
    """APOPT ended without a feasible point."""


def new_model() -> GEKKO:
    """A steady-state model for APOPT, the only one of GEKKO's solvers that honours integers."""
    model = GEKKO(remote=False)
    model.options.IMODE, model.options.SOLVER, model.options.MAX_ITER = 3, 1, 1000
    model.options.OTOL, model.options.RTOL = 1e-10, 1e-9
    model.solver_options = list(OPTIONS)
    shutil.rmtree(model.path)  # it exists only during a solve
    return model


def run(model: GEKKO, time_limit: float | None) -> None:
    """Solve the model in place."""
    folder = Path(model.path)
    folder.mkdir(mode=0o700)
    model.options.MAX_TIME = time_limit or 1e6
    try:
        with redirect_stdout(io.StringIO()) as log, warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="gekko")
            model.solve(disp=True)
    except Exception as error:  # GEKKO raises nothing more specific
        said = " ".join(str(error).split())
        if "time limit" in said.lower() or "time limit" in log.getvalue().lower():
            raise TimeLimit(
                f"GEKKO reached its time limit of {time_limit:g} s with no answer. "
                "Raise time_limit, use fewer "
                "subflows, or use the native solver."
            ) from None
        if "Solution Not Found" in said:
            raise NoSolution("APOPT found no solution: the constraints may contradict each other.") from None
        raise SolverError(f"GEKKO failed: {said}") from None
    finally:
        _stop_solver(folder)
        shutil.rmtree(folder, ignore_errors=True)


def _stop_solver(folder: Path) -> None:
    """GEKKO leaves its child running when interrupted."""
    for child in psutil.Process().children():
        with suppress(psutil.Error, OSError):
            if folder.samefile(child.cwd()):
                child.kill()
                child.wait(5)
