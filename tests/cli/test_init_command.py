"""The folder that `evlab init` makes."""

import os

from evlab.cli import main
from evlab.reports import catalog

STUDY = ["arcs.csv", "chargers.csv", "demand.csv", "nodes.csv", "study.toml"]


def test_the_users_files_are_at_the_top_and_run_finds_the_copies(tmp_path, monkeypatch):
    assert main(["init", str(tmp_path)]) == 0
    assert sorted(os.listdir(tmp_path)) == sorted([*STUDY, "00_start.ipynb", "notebooks"])
    copy = tmp_path / "notebooks" / "study.ipynb"
    assert catalog.find(tmp_path / "study.ipynb") == copy
    monkeypatch.chdir(tmp_path)
    assert catalog.find("study.ipynb") == copy and catalog.find("study") in catalog.bundled()


def test_a_folder_of_an_earlier_release_gets_no_second_copy(tmp_path, capsys):
    (tmp_path / "study.ipynb").write_text("mine")
    assert main(["init", str(tmp_path)]) == 0
    assert "Kept your study.ipynb." in capsys.readouterr().out
    assert not (tmp_path / "notebooks" / "study.ipynb").exists()
    assert catalog.find(tmp_path / "study.ipynb").read_text() == "mine"
