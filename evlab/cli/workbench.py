"""A folder to work in: the bundled notebooks and an example study, opened in JupyterLab."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path

import evlab
from evlab.io.replacing import replacing, writable_folder
from evlab.reports import catalog

STARTER = Path(evlab.__file__).with_name("starter")
START_NOTEBOOK = "00_start.ipynb"


def init(folder: str | os.PathLike[str]) -> tuple[list[str], list[str]]:
    """Copy in each file that the folder lacks. Return the names written, and those kept that differ.

    The study's files and the first notebook go at the top, and the other notebooks in a subfolder.
    """
    target = writable_folder("DIR", folder)
    written, kept = [], []
    for source in [*catalog.bundled(), *sorted(file for file in STARTER.glob("[!.]*") if file.is_file())]:
        copy = target / source.name
        # Earlier releases put every notebook at the top, and one that is there stays the user's copy.
        if source.suffix == ".ipynb" and source.name != START_NOTEBOOK and not os.path.lexists(copy):
            copy = writable_folder("DIR", target / catalog.SUBFOLDER) / source.name
        name = copy.relative_to(target).as_posix()
        if not os.path.lexists(copy):
            with replacing(copy) as (draft,):
                draft.write_bytes(source.read_bytes())
            written.append(name)
        elif not copy.is_file() or copy.read_bytes() != source.read_bytes():
            kept.append(name)
    return written, kept


def lab(folder: str | os.PathLike[str], options: Sequence[str] = ()) -> None:
    """Serve JupyterLab from the folder until it is shut down. Its token and address are Jupyter's own."""
    from jupyterlab.labapp import LabApp

    root = Path(folder).expanduser().absolute()
    defaults = {
        "--ServerApp.root_dir": root,
        "--ServerApp.kernel_spec_manager_class": "evlab.reports.kernels.OwnKernelSpecs",
        "--LabApp.default_url": f"/lab/tree/{START_NOTEBOOK}",
    }
    given = {option.partition("=")[0] for option in options}
    with _compiling(), chdir(root):
        LabApp.launch_instance([*(f"{k}={v}" for k, v in defaults.items() if k not in given), *options])


def compile_solvers() -> None:
    """Use each solver once, in the order that a new user meets them, so that its compiled code is on disk."""
    scenario = evlab.examples.corridor().replace(queue=evlab.FirstCome(), patience=60)
    flow = evlab.assign(scenario, "user")
    evlab.assign(scenario.scaled(demand=1.1), "user", start=flow).summary()
    evlab.route(scenario, "West", "East", "Saloon", traffic=flow)
    evlab.simulate(scenario, policy=flow, duration=60, replications=2)
    evlab.site(scenario.replace(chargers=[]), scenario.chargers, budget=3)


@contextmanager
def _compiling() -> Iterator[None]:
    """Compile in another process meanwhile. If that fails, the first solve compiles, as it always can."""
    code = "from evlab.cli.workbench import compile_solvers; compile_solvers()"
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet
    ) as child:
        try:
            yield
        finally:
            child.terminate()
