"""An IPython extension that keeps a list, for the runner, of the files that a notebook has read."""

import json
import os
from pathlib import Path
from typing import Any

from evlab.reports.display import SAVE_VARIABLE
from evlab.sweeps.watching import Watch

FACTS_FILE = "facts.json"


def load_ipython_extension(shell: Any) -> None:
    watch, file = Watch(), Path(os.environ[SAVE_VARIABLE], FACTS_FILE)

    def save() -> None:
        file.write_text(json.dumps(list(watch.facts())), "ascii")

    save()
    shell.events.register("post_execute", save)
