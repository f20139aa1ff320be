"""Compilation: it is announced, never counts against a limit, and needs no writable folder."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numba.core import event

import evlab
from evlab.cli import workbench
from evlab.core.deadline import Deadline

ONE_KERNEL = """
import numpy as np
from evlab.core.kernels.plans import costs_of, room_for
print(len(costs_of(room_for(0, 0, 0), np.ones(1), 0)))
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_compilation_is_announced_only_when_it_happens(tmp_path):
    first, second = (python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.count("Compiling") == 1 and not second.stderr


@pytest.mark.slow
def test_an_upgrade_of_a_called_kernel_is_noticed_in_any_cache_folder(tmp_path):
    """The edited file keeps its old date, as files from a wheel may."""
    package = shutil.copytree(
        Path(evlab.__file__).parent, tmp_path / "evlab", ignore=lambda *_: ["__pycache__"]
    )
    header = "from evlab.core.kernels import kernel, leaf\n"
    inner, outer = (package / "core" / "kernels" / name for name in ("inner.py", "outer.py"))
    outer.write_text(f"{header}from evlab.core.kernels.inner import one\n@kernel\ndef call(): return one()\n")
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
    code += "from evlab.core.kernels.outer import call; print(call())"
    for answer in ("1", "22"):
        inner.write_text(f"{header}@leaf\ndef one(): return {answer}\n")
        os.utime(inner, (1e9, 1e9))
        assert python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout.strip() == answer


@pytest.mark.slow
def test_an_upgrade_may_rename_a_class_that_a_kernel_takes(tmp_path):
    for name in ("Old", "New"):
        (tmp_path / "own.py").write_text(
            "from collections import namedtuple\nfrom evlab.core.kernels import kernel\n"
            f"{name} = namedtuple({name!r}, 'x')\nitem = {name}(7)\n@kernel\ndef first(own): return own.x\n"
        )
        code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import own; print(own.first(own.item))"
        assert python(code, PYTHONDONTWRITEBYTECODE="1").stdout.strip() == "7"


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    only_there = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    done = python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"), **only_there)
    assert done.stdout == "0\n" and done.stderr.count("cannot keep its compiled solvers") == 1


def test_the_clock_stands_still_while_kernels_compile():
    deadline = Deadline("Solving", progress=False)
    with event.trigger_event("numba:compiler_lock"):
        before = deadline.elapsed
        time.sleep(0.01)
        assert deadline.elapsed == before
    time.sleep(0.01)
    assert deadline.elapsed > before


def test_the_lab_compiles_what_a_first_study_needs():
    workbench.compile_solvers()
    scenario = evlab.load(workbench.STARTER / "study.toml")
    with event.install_recorder("numba:compile") as compiled:
        evlab.simulate(scenario, policy=evlab.assign(scenario, "user"), replications=2)
    assert not compiled.buffer
