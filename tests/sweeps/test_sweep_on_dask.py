import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest
from notebook_kit import write_notebook
from waiting_kit import wait_until

import evlab
from evlab.cli import main

SCENARIO = evlab.Scenario(evlab.Network([("A", "B", 2.0)]), [("A", "B", 10)])


@pytest.fixture(scope="module")
def cluster(need, tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder of their own."""
    distributed = need("distributed")
    folder = tmp_path_factory.mktemp("dask")
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", "scheduler.json"]
    worker = ["dask_worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."]
    processes = [
        subprocess.Popen([sys.executable, "-m", f"distributed.cli.{program}", *options, *common], cwd=folder)
        for program, *options in (["dask_scheduler", "--port", "0"], worker, worker)
    ]
    try:
        with distributed.Client(scheduler_file=folder / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = json.loads((folder / "scheduler.json").read_text())["address"]
            yield SimpleNamespace(client=client, address=address, workers=processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_losing_a_worker_mid_sweep_gives_the_serial_table(cluster, tmp_path):
    def study(scenario, demand):
        if demand >= 2:
            (tmp_path / f"{os.getpid()}.busy").touch()
            while not (tmp_path / "go").exists():
                time.sleep(0.02)
        return {"flow": scenario.scaled(demand=demand).rates.sum()}

    def kill_a_busy_worker():
        try:
            wait_until(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
            cluster.workers[0].kill()
            cluster.workers[0].wait()
        finally:
            (tmp_path / "go").touch()

    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill_a_busy_worker)
        table = evlab.sweep(SCENARIO, study, {"demand": range(12)}, scheduler=cluster.client)
        killing.result()
    assert len(cluster.client.nthreads()) == 1
    assert table["flow"].tolist() == [10 * demand for demand in range(12)]
    pd.testing.assert_frame_equal(table, evlab.sweep(SCENARIO, study, {"demand": range(12)}, workers=1))


@pytest.mark.slow
def test_a_notebook_grid_needs_no_shared_disk(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SCENARIO.save(tmp_path / "data" / "study.toml")
    write_notebook(
        tmp_path / "mine" / "far.ipynb",
        "import os, evlab, helpers\n"
        f"assert not os.path.abspath(scenario).startswith({str(tmp_path)!r})\n"
        "print('flow', evlab.load(scenario).rates.sum() * n * helpers.K)",
        parameters="n = 1\nscenario = ''",
    )
    (tmp_path / "mine" / "helpers.py").write_text("K = 7")
    (tmp_path / "grid.toml").write_text("n = [3]")
    words = ["run", "mine/far.ipynb", "--grid", "grid.toml", "--scheduler", cluster.address]
    assert main([*words, "-p", "scenario", str(tmp_path / "data" / "study.toml")]) == 0
    (report,) = tmp_path.glob("reports/far-grid/n=3-*.html")
    assert "flow 210.0" in report.read_text("utf-8")
