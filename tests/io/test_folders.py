import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxstock as js
from jaxstock.io.results_folder import check_writable, replacing_results

# Ends with no clean-up, as a kill does, just before the n-th change to the file system.
KILLED_RUN = """
import itertools, os, sys
from pathlib import Path
from jaxstock.io.results_folder import replacing_results
folder, n, names, summary = sys.argv[1:]
steps = itertools.count()
def kill(event, _):
    if event in ("os.rename", "os.remove", "os.link") and next(steps) == int(n):
        os._exit(9)
sys.addaudithook(kill)
with replacing_results(Path(folder), []) as staging:
    for name in names.split():
        (staging / name).write_text("new")
    (staging / "summary.json").write_text(summary)
"""
OLD, NEW = ["fit.nc", "risk.csv"], ["fit.nc", "kobe.csv"]


def summary(names):
    return json.dumps({"versions": {"jaxstock": "1"}, "files": [*names, "summary.json"]})


def write(folder, names, text):
    with replacing_results(folder, []) as staging:
        for name in names:
            (staging / name).write_text(text)
        (staging / "summary.json").write_text(summary(names))


def results(folder):
    return {path.name: path.read_text() for path in folder.glob("*.*") if path.name[0] != "."}


def whole(names, text):
    return dict.fromkeys(names, text) | {"summary.json": summary(names)}


def test_a_kill_at_any_step_loses_nothing_and_never_mixes_two_runs(tmp_path):
    old, new = whole(OLD, "old"), whole(NEW, "new")
    for step in itertools.count():
        write(folder := tmp_path / str(step), OLD, "old")
        arguments = [folder, str(step), " ".join(NEW), summary(NEW)]
        status = subprocess.run([sys.executable, "-c", KILLED_RUN, *arguments]).returncode
        found = results(folder)
        assert found.items() <= old.items() or found.items() <= new.items()
        assert found in (old, new) or "summary.json" not in found
        aside = {path.name: path.read_text() for path in folder.glob(".*/old/*")}
        assert found == new or found | aside == old or aside == old
        check_writable(folder, NEW, [])
        write(folder, ["fit.nc"], "next")
        assert sorted(path.name for path in folder.iterdir()) == ["fit.nc", "summary.json"]
        if status != 9:
            break
    assert (status, found) == (0, new)
    assert step > 8


@pytest.mark.parametrize("fault", [KeyboardInterrupt, PermissionError])
def test_a_failure_while_moving_in_puts_the_earlier_results_back(tmp_path, monkeypatch, fault):
    write(tmp_path, OLD, "old")
    (tmp_path / "notes.txt").write_text("mine")
    replace = os.replace

    def failing(source, target):
        if Path(source).parts[-2:] == ("new", "summary.json"):
            raise fault
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(js.InputError if fault is PermissionError else fault):
        write(tmp_path, NEW, "new")
    assert results(tmp_path) == whole(OLD, "old") | {"notes.txt": "mine"}
    assert len(list(tmp_path.iterdir())) == 4


def test_a_run_that_is_still_writing_is_left_alone(tmp_path):
    with replacing_results(tmp_path, []) as slow:
        (slow / "fit.nc").write_text("slow")
        write(tmp_path, OLD, "quick")
        assert results(tmp_path) == whole(OLD, "quick")
        (slow / "summary.json").write_text(summary(["fit.nc"]))
    assert results(tmp_path) == whole(["fit.nc"], "slow")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_run_that_is_moving_its_files_in_is_not_undone(tmp_path, monkeypatch):
    write(tmp_path, OLD, "old")
    replace = os.replace

    def with_another_run(source, target):
        replace(source, target)
        with pytest.raises(js.InputError, match="another run is writing its results there"):
            write(tmp_path, OLD, "other")

    monkeypatch.setattr(os, "replace", with_another_run)
    write(tmp_path, NEW, "new")
    assert results(tmp_path) == whole(NEW, "new")
