"""A save is whole, or did not happen."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

import evlab
from evlab.io.replacing import CUT_SHORT, replacing, writable_folder

ROADS = evlab.Network([{"source": "A", "target": "B", "time": 30, "length": 50}])
OLD = evlab.Scenario(ROADS, [("A", "B", 5)], [evlab.Vehicle(60, consumption=0.2)], name="Old")
NEW = OLD.scaled(demand=2, consumption=2).replace(chargers=[evlab.Charger("A", 50)], name="New")
OPEN = Path.open  # which is only watched before it opens
STEPS = [(os, "replace"), (os, "mkdir"), (shutil, "copy2"), (shutil, "copymode"), (Path, "open")]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def at_each_step(tmp_path, old, new, name, mishap):
    """Save `new` over `old` again and again, with a mishap before or after another step each time."""
    for chosen in count():
        path = old.save(tmp_path / str(chosen) / name)
        moments = count()

        def watched(step, chosen=chosen, moments=moments, path=path):
            def call(*arguments, **options):
                if next(moments) == chosen:
                    mishap(path)
                result = step(*arguments, **options)
                if step is not OPEN and next(moments) == chosen:
                    mishap(path)
                return result

            return call

        stopped = False
        with pytest.MonkeyPatch.context() as patch:
            for owner, step in STEPS:
                patch.setattr(owner, step, watched(getattr(owner, step)))
            try:
                new.save(path)
            except (KeyboardInterrupt, evlab.InputError):
                stopped = True
        if next(moments) <= chosen:
            assert chosen > 30 and not stopped
            return
        yield path, stopped


def fail(error):
    def mishap(_):
        raise error

    return mishap


@pytest.fixture
def interruptible():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


MISHAPS = {
    "signal": lambda _: signal.raise_signal(signal.SIGINT),
    "exception": fail(KeyboardInterrupt()),
    "full disk": fail(OSError(28, "No space left")),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_an_interrupted_save_leaves_the_old_files_or_the_new(tmp_path, interruptible, mishap):
    whole = [contents(each.save(tmp_path / each.name / "a.toml").parent) for each in (OLD, NEW)]
    seen = set()
    for path, stopped in at_each_step(tmp_path, OLD, NEW, "a.toml", MISHAPS[mishap]):
        seen.add(found := whole.index(contents(path.parent)))
        assert stopped or (found == 1 and mishap == "full disk")  # a folder that exists need not be made
    assert seen == {0, 1}


def test_after_a_kill_one_scenario_opens_or_load_says_what_to_restore(tmp_path):
    def kill(path):  # nothing more is run, so the folder stays as it is now
        subprocess.run(["cp", "-r", path.parent, f"{path.parent}-killed"], check=True)

    refusals = 0
    for path, _ in at_each_step(tmp_path, OLD, NEW, "a.toml", kill):
        left = Path(f"{path.parent}-killed")
        try:
            assert evlab.load(left / "a.toml") in (OLD, NEW)
        except evlab.InputError as error:
            refusals += 1
            kept = re.search(r"copy all that is in (\S+)", str(error))[1]
            shutil.copytree(left / kept, left, dirs_exist_ok=True)
            assert evlab.load(left / "a.toml") == OLD
    assert refusals


@pytest.mark.slow
def test_a_folder_of_results_is_never_a_mixture(tmp_path):
    old, new = evlab.route(OLD, "A", "B"), evlab.route(NEW, "A", "B")
    whole = [contents(each.save(tmp_path / each.scenario.name)) for each in (old, new)]
    for path, _ in at_each_step(tmp_path, old, new, "trip", MISHAPS["exception"]):
        assert contents(path) in whole


TERMINATED = """
import os, signal, sys
from pathlib import Path
from evlab.io.replacing import replacing
move = os.replace
os.replace = lambda *ends: (move(*ends), os.kill(os.getpid(), signal.SIGTERM))
with replacing(*Path(sys.argv[1]).iterdir()) as drafts:
    for draft in drafts:
        draft.write_text("new")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_sigterm_ends_the_process_once_the_files_are_in_place(tmp_path):
    for name in "abc":
        (tmp_path / name).write_text("old")
    assert subprocess.run([sys.executable, "-c", TERMINATED, tmp_path]).returncode == -signal.SIGTERM
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"] * 3


def test_the_old_files_are_kept_if_they_cannot_be_put_back(tmp_path, monkeypatch):
    path, move, moves = OLD.save(tmp_path / "a.toml"), os.replace, count()
    before = contents(tmp_path)
    monkeypatch.setattr(os, "replace", lambda *ends: move(*ends) if next(moves) < 4 else move("", ""))
    with pytest.raises(evlab.InputError, match="cannot be written"):
        NEW.save(path)
    with pytest.raises(evlab.InputError, match=CUT_SHORT):
        evlab.load(path)
    assert [contents(kept) for kept in tmp_path.glob(".evlab-*")] == [before]


def test_a_table_that_is_edited_by_hand_loads(tmp_path):
    OLD.save(tmp_path / "a.toml")
    (tmp_path / "a.demand.csv").write_text("origin,destination,flow\nA,B,7\n")
    assert evlab.load(tmp_path / "a.toml").rates.tolist() == [7]


def test_a_save_from_another_thread(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        assert evlab.load(pool.submit(NEW.save, OLD.save(tmp_path / "a.toml")).result()) == NEW


def test_drafts_have_the_permissions_of_their_folder_and_a_refusal_is_prompt(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "_get_candidate_names", None)
    (plain := tmp_path / "plain").mkdir()
    with replacing(plain / "a", tmp_path / "b") as drafts:
        assert drafts[0].parent.stat().st_mode == plain.stat().st_mode
        for draft in drafts:
            draft.touch()
    monkeypatch.setattr(os, "mkdir", lambda *_: fail(PermissionError(13, "Access is denied"))(None))
    with pytest.raises(evlab.InputError, match="out must be a folder.*Access is denied"):
        writable_folder("out", plain)


def test_tables_of_an_earlier_result_are_pointed_out(tmp_path):
    old, new = (
        evlab.route(OLD, "A", "B"),
        evlab.route(NEW.replace(network=ROADS.replace(arcs=ROADS.arcs.assign(time=9))), "A", "B"),
    )
    old.save(old.save(tmp_path), ["legs"])
    with pytest.warns(evlab.EvlabWarning, match="still holds stops.csv") as caught:
        new.save(tmp_path, ["legs"])
    assert len(caught) == 1
