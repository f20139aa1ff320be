import json
import os
import socket
import subprocess
import sys
import urllib.error
import urllib.request
import warnings

import pytest
from notebook_kit import stale_kernelspec, write_notebook
from waiting_kit import wait_until

import evlab
from evlab.cli import main, notebooks, workbench
from evlab.reports import catalog


def test_help_imports_nothing_heavy():
    code = "import sys, evlab.cli; evlab.cli.main(['--help']); print({'numpy', 'jinja2'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "reproduce" in output
    assert output.endswith("set()\n")


@pytest.mark.parametrize(
    ("error", "code", "line"),
    [
        (evlab.InputError("bad"), 2, "error: bad"),
        (evlab.Infeasible("far"), 2, "infeasible: far"),
        (PermissionError(13, "Permission denied", "a.csv"), 2, "error: a.csv: Permission denied."),
        (evlab.TimeLimit("slow"), 1, "error: slow"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_errors_and_warnings_are_one_line_each(monkeypatch, capsys, error, code, line):
    def command(_):
        for _ in range(2):
            warnings.warn("km assumed", evlab.EvlabWarning, stacklevel=1)
        raise error

    monkeypatch.setattr(notebooks, "_init", command)
    assert main(["init"]) == code
    assert capsys.readouterr().err == f"evlab: warning: km assumed\nevlab: {line}\n"


def printing(**options):
    code = "import evlab.cli as c; c.notebooks._init = lambda _: print('A \\u2192 B') or 0\n"
    code += "raise SystemExit(c.main(['init']))"
    return subprocess.run([sys.executable, "-c", code], stderr=subprocess.PIPE, **options)


def test_a_console_that_is_not_utf8():
    done = printing(stdout=subprocess.PIPE, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stdout.strip()) == (0, rb"A \u2192 B")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports another error")
def test_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    done = printing(stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_init_never_overwrites_a_changed_file(tmp_path, monkeypatch, capsys):
    start = write_notebook(tmp_path / "00_start.ipynb", "1")
    (starter := tmp_path / "starter").mkdir()
    for name in ("study.toml", "arcs.csv"):
        (starter / name).write_text("evlab's")
    monkeypatch.setattr(catalog, "bundled", lambda: [start])
    monkeypatch.setattr(workbench, "STARTER", starter)
    folder = tmp_path / "new" / "bench"
    assert main(["init", str(folder)]) == 0
    (folder / "study.toml").write_text("mine")
    (folder / "arcs.csv").unlink()
    assert main(["init", str(folder)]) == 0
    assert "Kept your study.toml." in capsys.readouterr().out
    assert sorted(os.listdir(folder)) == ["00_start.ipynb", "arcs.csv", "study.toml"]
    assert (folder / "study.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "folder", "options"),
    [
        ("lab", "workbench", ""),
        ("lab --port 8890", "workbench", "--port 8890"),
        ("lab here --port 8890 --no-browser", "here", "--port 8890 --no-browser"),
        ("lab --no-browser here", "here", "--no-browser"),
        ("lab --port 8890 here", "here", "--port 8890"),
    ],
)
def test_lab_tells_its_folder_from_jupyters_options(monkeypatch, words, folder, options):
    calls = []
    monkeypatch.setattr(workbench, "init", lambda _: ([], []))
    monkeypatch.setattr(workbench, "lab", lambda *given: calls.append(given))
    assert main(words.split()) == 0
    assert calls == [(folder, options.split())]


def listens(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.slow
def test_lab_serves_this_interpreter_on_loopback_with_a_token(tmp_path):
    homes = {f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("RUNTIME", "CONFIG", "DATA")}
    server = subprocess.Popen(
        [sys.executable, "-m", "evlab", "lab", "bench", "--no-browser", "--port", "0", "--allow-root"],
        cwd=tmp_path,
        env=os.environ | homes | stale_kernelspec(tmp_path / "stale"),
    )
    try:
        (opener,) = wait_until(lambda: [f for f in tmp_path.glob("RUNTIME/*.html") if f.stat().st_size])
        info = json.loads(next(tmp_path.glob("RUNTIME/*.json")).read_text())
        assert "/lab/tree/00_start.ipynb" in opener.read_text()
        assert info["hostname"] == "localhost"
        assert os.path.samefile(info["root_dir"], tmp_path / "bench")
        wait_until(lambda: listens(info["port"]))  # the server writes those files before it listens
        fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        address = f"http://127.0.0.1:{info['port']}/api/kernelspecs"
        with pytest.raises(urllib.error.HTTPError, match="403"):
            fetch(address)
        specs = json.load(fetch(f"{address}?token={info['token']}"))["kernelspecs"]
        assert specs["python3"]["spec"]["argv"][0] == sys.executable
    finally:
        server.terminate()
        server.wait()
