"""A real JupyterLab on loopback, and the explorer's controls in it, for tests and benchmarks."""

import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import Any

import nbformat
import psutil

PATIENT = 600_000  # milliseconds, enough to compile on a busy machine


@contextmanager
def running_cell(page: Any, folder: Path, code: str, **environment: str) -> Iterator[list[str]]:
    """Run one cell in `evlab lab`, in a Playwright page that can reach nothing else.

    Yields the list of the page's errors, and of the requests that were refused.
    """
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=kernel)
    nbformat.write(notebook, folder / "explore.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, token = probe.getsockname()[1], token_hex()
    home, events = f"http://127.0.0.1:{port}/", []
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}", "--port-retries=0"]
    options += ["--LabApp.news_url=None", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    options += ["--LabApp.extension_manager=readonly", f"--LabApp.workspaces_dir={folder / 'spaces'}"]
    options += [f"--IdentityProvider.token={token}", "--log-level=ERROR"]
    command = [sys.executable, "-m", "evlab", "lab", str(folder), *options]
    server = subprocess.Popen(command, env=os.environ | environment)
    try:
        while server.poll() is None:
            with suppress(OSError), urllib.request.urlopen(f"{home}api"):
                break
            time.sleep(0.2)

        def refuse(route: Any) -> None:
            events.append(route.request.url)
            route.abort()

        page.set_default_timeout(PATIENT)
        page.route(lambda url: not url.startswith((home, "blob:", "data:")), refuse)
        page.goto(f"{home}lab/tree/explore.ipynb?token={token}")
        page.locator("#jp-main-statusbar", has_text="Idle").wait_for()
        page.on("pageerror", lambda error: events.append(str(error)))
        page.locator(".jp-Cell .cm-content").first.click()
        page.keyboard.press("Control+Enter")
        yield events
    finally:
        with suppress(psutil.Error):
            for process in (*psutil.Process(server.pid).children(recursive=True), server):
                with suppress(psutil.Error):
                    process.kill()
        server.wait()


def set_slider(page: Any, description: str, value: float | str) -> None:
    """Type a value beside a slider."""
    page.locator(".widget-slider", has_text=description).locator(".widget-readout").fill(str(value))
    page.keyboard.press("Enter")
