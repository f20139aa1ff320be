"""Timing, and printing what was measured."""

import os
import platform
import subprocess
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any

import pandas as pd


def seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    """The median wall time of a call."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return median(times)


def warm_seconds(call: Callable[[], Any], repeats: int = 5) -> float:
    """The same after one call that is not counted, so that compilation is left out."""
    call()
    return seconds(call, repeats)


def afresh_seconds(call: Callable[[Any], Any], scenario: Any, repeats: int = 5) -> float:
    """The same for a call on new copies of a scenario, so that it finds nothing prepared by the last."""
    call(scenario)
    return median(seconds(partial(call, deepcopy(scenario))) for _ in range(repeats))


def command_seconds(*words: Any, repeats: int = 5) -> float:
    """The median wall time of a whole process, after one that is not counted."""
    return warm_seconds(
        partial(subprocess.run, list(map(str, words)), check=True, capture_output=True), repeats
    )


def show(title: str, rows: list[dict[str, Any]]) -> None:
    """Print a table of results, with the machine that gave them."""
    print(f"\n{title} ({os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()})")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format, na_rep=""), flush=True)
