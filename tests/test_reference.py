"""The reference that `make docs` writes has every public name."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import evlab

SCRIPT = Path(__file__).parents[1] / "docs" / "reference.py"


@pytest.mark.slow
def test_the_reference_has_every_public_name(need, tmp_path):
    need("pdoc")
    subprocess.run([sys.executable, SCRIPT, tmp_path], check=True)
    modules = [name for name in evlab.__all__ if inspect.ismodule(getattr(evlab, name))]
    modules += ["planning", "reports.steps", "reports.wording", "rules"]
    for module in map(importlib.import_module, ["evlab", *(f"evlab.{name}" for name in modules)]):
        page = (tmp_path / f"{module.__name__.replace('.', '/')}.html").read_text("utf-8")
        assert not [name for name in module.__all__ if f'id="{name}"' not in page and name not in modules]

    page = (tmp_path / "evlab.html").read_text("utf-8")
    inherited_or_returned = ["Flow.served", "Flow.unserved", "Run.save", "Comparison.totals", "Explorer.code"]
    assert not [name for name in inherited_or_returned if f'id="{name}"' not in page]
    assert "Split the demand over plans" in page
