"""`evlab.sweep`: a function of a scenario over a grid."""

import inspect
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.core.errors import EvlabWarning, InputError, did_you_mean
from evlab.core.model.scenario import Scenario, checked_scenario
from evlab.sweeps.dispatch import ProgressBar, checked_workers, dispatch
from evlab.sweeps.evaluating import Evaluation
from evlab.sweeps.fingerprint import Fingerprint
from evlab.sweeps.grid import Point, label, points_of
from evlab.sweeps.inputs import files_in, pack
from evlab.sweeps.store import Store
from evlab.sweeps.tidy import tabulate


def sweep(
    scenario: Scenario,
    function: Callable[..., Any],
    grid: Any,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Call `function(scenario, **point)` at each point of a grid, and return one tidy table.

    Args:
        scenario: What every call starts from.
        function: Returns a number (the column `value`), a mapping, a Series, a DataFrame (several rows)
            or a result of `assign`, `route` or `simulate` (its summary). It runs in another process.
        grid: A dict of lists for their product, or a list of dicts or a DataFrame for just those points.
        workers: How many local processes. By default, one a core.
        scheduler: A Dask scheduler's address, or a Dask client, to use instead of local processes.
        store: A folder that keeps each point as it ends. A later sweep runs only those points which
            are missing, failed, or have a changed input, such as a file that they read.
        progress: Whether a long sweep shows a bar.

    Returns:
        The table, in grid order. Its columns are the parameters, the results, and `error`, which is None
        unless the point failed. A point that fails, or crashes its process, does not stop the others.

    Raises:
        InputError: The grid is empty, does not fit the function's arguments, or cannot be sent to a process.

    >>> import evlab
    >>> def solve(scenario, demand):
    ...     return evlab.assign(scenario.scaled(demand=demand))
    >>> table = evlab.sweep(evlab.examples.seven_node(), solve, {"demand": [0.5, 1.0]}, workers=1)
    >>> round(float(table["mean_time"][1]), 2)
    31.45
    """
    checked_scenario(scenario)
    points = points_of(grid)
    _check_calls(function, points)
    workers = checked_workers(workers, scheduler)
    saved = None if store is None else Store(store)
    here = Path.cwd()

    files: list[list[Path]] = [[] for _ in points]
    keys: list[str] = []
    if saved or scheduler is not None:
        common = Fingerprint(scenario, function)
        for point, named in zip(points, files, strict=True):
            own = Fingerprint(common.hex, sorted(point.items()))
            named += dict.fromkeys(common.files + own.files + files_in(point, here))
            keys.append(own.hex)
    found = {n: done for n, key in enumerate(keys) if saved and (done := saved.find(key, files[n]))}
    waiting = [n for n in range(len(points)) if n not in found]
    shipped = scheduler is not None
    calls = [pack(points[n], files[n], here) if shipped and files[n] else (points[n], None) for n in waiting]

    errors: dict[int, str] = {}
    with (
        dispatch(Evaluation(function, scenario, watched=bool(saved)), calls, workers, scheduler) as answers,
        ProgressBar(len(points), len(found), "point", progress) as bar,
    ):
        for position, (result, error) in answers:
            n = waiting[position]
            if error is None:
                found[n] = result
                if saved:
                    saved.write(keys[n], label(points[n]), *result)
            else:
                errors[n] = error
            bar.update()
    for text, ours in dict.fromkeys(notice for n in sorted(found) for notice in found[n].notices):
        warnings.warn(text, EvlabWarning if ours else UserWarning, stacklevel=2)
    if errors:
        first = f"The first is {label(points[min(errors)])}: {errors[min(errors)]}"
        text = f"{len(errors):,} of {len(points):,} points failed: see the column 'error'. {first}"
        warnings.warn(text, EvlabWarning, stacklevel=2)
    order = range(len(points))
    return tabulate(
        points, [found[n].rows if n in found else [] for n in order], [errors.get(n) for n in order]
    )


def _check_calls(function: Any, points: list[Point]) -> None:
    if not callable(function):
        raise InputError(f"function must be callable as function(scenario, **point), not {function!r}.")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except ValueError:  # some built-in functions have none
        return
    for names in dict.fromkeys(tuple(point) for point in points):
        try:
            signature.bind_partial(None, **dict.fromkeys(names))  # an unknown name first, then a missing one
            signature.bind(None, **dict.fromkeys(names))
        except TypeError as error:
            hints = (did_you_mean(n, signature.parameters) for n in names if n not in signature.parameters)
            raise InputError(
                f"The function cannot be called with the scenario and {', '.join(names)}: {error}."
                + next(hints, "")
            ) from None
