"""A small command against the imports that it cannot avoid: python -m benchmarks.startup"""

import os
import subprocess
import sys
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.measure import command_seconds, seconds, show

EVLAB = [sys.executable, "-m", "evlab"]
IMPORTS = [sys.executable, "-c", "import pandas, numba"]


def warm(*words: str) -> dict[str, Any]:
    """The two take turns, so that a change in the machine's pace touches both."""
    pairs = [[command_seconds(*each, repeats=3) for each in ([*EVLAB, *words], IMPORTS)] for _ in range(3)]
    ours, theirs = (median(times) for times in zip(*pairs, strict=True))
    return {
        "command": " ".join(words),
        "s": ours,
        "importing pandas and numba, s": theirs,
        "ratio": ours / theirs,
    }


def cold(*words: str) -> dict[str, Any]:
    with TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        run = partial(subprocess.run, [*EVLAB, *words], env=environment, check=True, capture_output=True)
        return {"command": " ".join(words), "s": seconds(run)}


if __name__ == "__main__":
    show("Whole commands, already compiled", [warm("--help"), warm("assign", "seven_node")])
    show("The first command, with compilation", [cold("assign", "seven_node"), cold("assign", "corridor")])
