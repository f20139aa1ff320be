"""Timing, and printing what was measured."""

import os
import platform
from collections.abc import Callable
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


def show(title: str, rows: list[dict[str, Any]]) -> None:
    """Print a table of results, with the machine that gave them."""
    print(f"\n{title} ({os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()})")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format, na_rep=""), flush=True)
