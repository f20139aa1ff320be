import os
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from notebook_kit import contents, write_notebook
from waiting_kit import is_gone, wait_until

import evlab
from evlab.cli import main
from evlab.reports import batches, catalog, executing, publishing, runner

BLOCKS = """
import os, subprocess, sys, tempfile, time
tempfile.mkdtemp()
solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
with open("pids.part", "w") as file:
    print(os.getppid(), os.getpid(), solver.pid, file=file)
os.replace("pids.part", "pids")
time.sleep(300)
"""
WARNS = "import evlab, warnings\nwarnings.warn('km assumed', evlab.EvlabWarning)"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_parameters_and_paths_reach_a_notebook_in_another_folder(tmp_path, capsys):
    Path("data.txt").write_text("the caller's")
    write_notebook(
        tmp_path / "my" / "mine.ipynb",
        "print(fast, sizes, gap, open(data).read(), open('data.txt').read())",
        WARNS,
        parameters="fast = True\nsizes = (1, 2, 3)\ngap = 0.1\ndata: str = ''\ntwice = 2 * gap",
    )
    Path("my/data.txt").write_text("its own")
    words = "run my/mine.ipynb -p fast true -p fast false -p sizes [4,5] -p gap -1e-4 -p data data.txt"
    assert main(words.split()) == 0
    assert "False (4, 5) -0.0001 the caller's its own" in Path("reports/mine.html").read_text("utf-8")
    told = capsys.readouterr().err.splitlines()
    for line, words in zip(told, ["more than once", "uses the default of gap", "km assumed"], strict=True):
        assert line.startswith("evlab: warning: ") and words in line
    nbformat.validate(nbformat.read("reports/executed/mine.ipynb", 4))


@pytest.mark.slow
def test_a_failed_cell_is_named_and_leaves_the_earlier_report(tmp_path, capsys):
    write_notebook(tmp_path / "bad.ipynb", "# Title", f"{WARNS}\nraise evlab.Infeasible('no way')")
    Path("reports").mkdir()
    Path("reports/bad.html").write_text("earlier")
    assert main(["run", "bad.ipynb"]) == 2
    assert capsys.readouterr().err.splitlines() == [
        "evlab: warning: km assumed",
        "evlab: infeasible: bad, cell 2 (`import evlab, warnings`): no way",
    ]
    assert contents(tmp_path / "reports") == {"bad.html": b"earlier"}


def test_any_other_failure_exits_with_1_and_its_traceback(tmp_path, capsys, monkeypatch):
    def fail(*_, **__):
        raise runner.error_of("bad", executing.Failure("cell 1", "KeyError", "'x'", "the traceback"))

    monkeypatch.setattr(evlab.reports, "run", fail)
    assert main(["run", "bad"]) == 1
    assert capsys.readouterr().err == "evlab: error: bad, cell 1: KeyError: 'x'\n\nthe traceback\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_run_leaves_nothing_behind(tmp_path, number, code):
    write_notebook(tmp_path / "slow.ipynb", BLOCKS)
    for folder in ("tmp", "reports"):
        Path(folder).mkdir()
    Path("reports/slow.html").write_text("earlier")
    with subprocess.Popen(
        [sys.executable, "-m", "evlab", "run", "slow.ipynb"],
        env=os.environ | {"TMPDIR": str(tmp_path / "tmp")},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as command:
        try:
            wait_until(Path("pids").exists)
        finally:
            command.send_signal(number)
        assert b"Traceback" not in command.communicate()[1]
    assert command.returncode == code
    assert all(is_gone(int(pid)) for pid in Path("pids").read_text().split())
    assert not os.listdir("tmp")
    assert contents(tmp_path / "reports") == {"slow.html": b"earlier"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:km assumed")
def test_a_grid_records_failures_and_runs_again_only_what_changed(tmp_path, monkeypatch, capsys):
    swallow = "import ipywidgets\nipywidgets.interact(lambda: 1 / 0)"
    notebook = write_notebook(
        tmp_path / "each.ipynb",
        f"import os\nif n == 2: os._exit(1)\nif n == 3: exec({swallow!r})\nprint(open(data).read() * n)",
        f"{WARNS}\nevlab.reports.headline({{'<b>files': len(os.listdir('more')) / 3}})",
        parameters="n = 0\ndata = ''",
    )
    Path("data.txt").write_text("first")
    Path("more").mkdir()
    Path("more/a").touch()
    Path("grid.csv").write_text("n\n2\n3\n1\n")
    assert main(["run", "each.ipynb", "--grid", "grid.csv", "-p", "data", "data.txt", "--workers", "2"]) == 1
    index = pd.read_csv("reports/each-grid/index.csv")
    assert index["n"].tolist() == [2, 3, 1]
    assert "cell 2 (`import os`): DeadKernelError" in index["error"][0]
    assert "ZeroDivisionError" in index["error"][1]
    assert "first" in Path("reports/each-grid", index["report"][2]).read_text("utf-8")
    assert index["report"][2].replace("=", "%3D") in Path("reports/each-grid/index.html").read_text("utf-8")
    assert ">0.333<" in (page := Path("reports/each-grid/index.html").read_text("utf-8"))
    assert "&lt;b&gt;files" in page and index["<b>files"][2] == pytest.approx(1 / 3)
    assert "evlab: warning: km assumed" in capsys.readouterr().err

    def would_run():
        sent = []
        with monkeypatch.context() as patch:
            dispatch = batches.dispatch
            patch.setattr(batches, "dispatch", lambda f, jobs, *_: sent.extend(jobs) or dispatch(f, [], 1))
            evlab.reports.run_grid("each.ipynb", "grid.csv", {"data": "data.txt"})
        return [job.parameters["n"] for job in sent]

    assert would_run() == [2, 3]
    Path("data.txt").write_text("other")
    assert would_run() == [2, 3, 1]
    Path("data.txt").write_text("first")
    assert would_run() == [2, 3]
    with pytest.warns(evlab.EvlabWarning, match="km assumed"):
        would_run()
    assert pd.read_csv("reports/each-grid/index.csv")["<b>files"][2] == pytest.approx(1 / 3)
    Path("more/b").touch()
    assert would_run() == [2, 3, 1]
    Path("more/b").unlink()
    notebook.write_text(notebook.read_text().replace("* n", "* 2"))
    assert would_run() == [2, 3, 1]


def test_a_new_run_removes_only_the_figures_that_it_no_longer_makes(tmp_path):
    def report(*figures):
        files = dict.fromkeys((f"figures/a/{name}" for name in figures), b"")
        listing = nbformat.v4.new_notebook(metadata={"evlab": {"files": list(files)}})
        files |= {"executed/a.ipynb": nbformat.writes(listing).encode(), "a.html": b""}
        return executing.Report("a", "A", 0, {}, [], files)

    publishing.publish(tmp_path, [report("old.png", "kept.png")])
    Path("figures/a/mine.png").touch()
    publishing.publish(tmp_path, [report("kept.png")])
    assert sorted(os.listdir("figures/a")) == ["kept.png", "mine.png"]


@pytest.mark.parametrize("name", ["02_subflows", "02_subflows.ipynb", "subflows", "02", "2", 2])
def test_a_bundled_notebook_is_found_by_name_or_number(name, monkeypatch):
    monkeypatch.setattr(
        catalog, "bundled", lambda: [Path("x/01_networks.ipynb"), Path("x/02_subflows.ipynb")]
    )
    assert catalog.find(name) == Path("x/02_subflows.ipynb")
    with pytest.raises(evlab.InputError, match="Did you mean 'subflows'"):
        catalog.find("subflow")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run a.ipynb -p sise 2", "Did you mean 'size'"),
        ("run a.ipynb -p size 2.5", "size must be a whole number"),
        ("run a.ipynb --out a.ipynb", "it is a file"),
        ("run a.ipynb --workers 2", "needs --grid"),
        ("run a.ipynb --grid grid.toml", "grid.toml, point 2: a: size must be"),
        ("run a.ipynb --grid grid.toml -p size 1", "is also given on its own"),
        ("run a.ipynb --grid none.toml", "no such file"),
        ("run grid.toml", "not a Jupyter notebook"),
        ("run b.ipynb", "Did you mean 'a.ipynb'"),
        ("reproduce --workers 0", "workers must be"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, capsys, words, message):
    write_notebook(tmp_path / "a.ipynb", "open('ran', 'w')", parameters="size = 1")
    Path("grid.toml").write_text("size = [1, 'many']")
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert sorted(os.listdir()) == ["a.ipynb", "grid.toml"]
