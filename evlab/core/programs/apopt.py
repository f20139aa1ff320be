"""Running GEKKO on this machine, with a tight gap, clear errors and nothing left behind."""

import io
import platform
import re
import shutil
import warnings
from contextlib import redirect_stdout, suppress
from pathlib import Path

import psutil
from gekko import GEKKO

from evlab.core.errors import SolverError, TimeLimit, warn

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
SOLVERS = {1: "APOPT", 2: "BPOPT", 3: "IPOPT"}


class NoSolution(SolverError):
    """APOPT ended without a feasible point, which does not show that there is none."""


def why_unavailable() -> str:
    """Find out, by solving a tiny integer program, whether GEKKO's solver APOPT runs on this machine.

    GEKKO has no APOPT for Linux on ARM, and its executable for macOS needs Rosetta on Apple silicon.

    Returns:
        A sentence that says why it cannot run, or "" if it can.

    >>> import evlab
    >>> solver = "native" if evlab.programs.why_unavailable() else "gekko"
    """
    model = new_model()
    whole = model.Var(0, lb=0, ub=3, integer=True)
    model.Minimize((whole - 1.3) ** 2)
    try:
        if _solve(model, 60) == "APOPT" and abs(whole.value[0] - 1) < 1e-6:
            return ""
        cause = "GEKKO's executable for it has no APOPT"
    except Exception as error:  # GEKKO raises nothing more specific
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())
    return (
        f"GEKKO's solver APOPT cannot run on this machine ({platform.system()} {platform.machine()}): "
        f'{cause}. Use solver="native".'
    )


def new_model() -> GEKKO:
    """A steady-state model for APOPT, the only one of GEKKO's solvers that honours integers."""
    model = GEKKO(remote=False)
    model.options.IMODE, model.options.SOLVER, model.options.MAX_ITER = 3, 1, 1000
    model.options.OTOL, model.options.RTOL = 1e-10, 1e-9
    if hasattr(model.options, "WSL_EXE"):
        model.options.WSL_EXE = 0  # or GEKKO starts its Windows executable from Linux under WSL
    model.solver_options = list(OPTIONS)
    shutil.rmtree(model.path)  # it exists only during a solve
    return model


def run(model: GEKKO, time_limit: float | None) -> str:
    """Solve the model in place, and return the name of the solver that ran."""
    seconds = min(time_limit or 1e6, model.options.MAX_TIME)
    asked = SOLVERS.get(model.options.SOLVER, str(model.options.SOLVER).upper())
    options = model.solver_options
    if asked != "APOPT" and options == OPTIONS:
        model.solver_options = []
    try:
        ran = _solve(model, seconds)
    except Exception as error:
        raise _explained(" ".join(str(error).split()), asked, seconds) from None
    finally:
        model.solver_options = options
    if ran != "APOPT" and asked == "APOPT":
        raise SolverError(why_unavailable() or f"GEKKO ran {ran} in place of APOPT.")
    if ran != "APOPT" and any(variable.name.startswith("int_") for variable in model._variables):
        raise SolverError(f"{ran} ignores that variables are integers: leave model.options.SOLVER at 1.")
    if ran != asked:
        warn(f"GEKKO has no {asked} on this machine, and ran {ran}.")
    return ran


def _explained(said: str, asked: str, seconds: float) -> SolverError:
    if "time limit" in said.lower():
        return TimeLimit(
            f"GEKKO reached its time limit of {seconds:g} s with no answer. "
            "Raise time_limit, use fewer subflows, or use the native solver."
        )
    if reason := why_unavailable():
        return SolverError(reason)
    if asked != "APOPT":
        return SolverError(f"GEKKO failed with {asked}, which this machine may lack: {said}")
    if "Solution Not Found" in said:
        return NoSolution("APOPT found no solution. It may have failed, or the constraints may conflict.")
    return SolverError(f"GEKKO failed: {said}")


def _solve(model: GEKKO, seconds: float) -> str:
    """The solver that ran, by GEKKO's log: where it lacks the one asked for, it quietly takes another."""
    folder, log, own_limit = Path(model.path), io.StringIO(), model.options.MAX_TIME
    folder.mkdir(mode=0o700)
    model.options.MAX_TIME = seconds
    try:
        with redirect_stdout(log), warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="gekko")
            model.solve(disp=True)
    except Exception:
        if "time limit" in log.getvalue().lower():
            raise TimeoutError("time limit") from None
        raise
    finally:
        model.options.MAX_TIME = own_limit
        _stop_solver(folder)
        shutil.rmtree(folder, ignore_errors=True)
    named = re.search(r"Solver\s*:\s*([A-Z]+)", log.getvalue())
    return named[1] if named else "an unknown solver"


def _stop_solver(folder: Path) -> None:
    """GEKKO leaves its child running when interrupted."""
    for child in psutil.Process().children():
        with suppress(psutil.Error, OSError):
            if folder.samefile(child.cwd()):
                child.kill()
                child.wait(5)
