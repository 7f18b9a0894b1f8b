"""What differs on Windows, as far as another system can show it."""

import os
import shlex
import stat
from pathlib import Path

import pytest

import jaxstock as js
from jaxstock._base import cache
from jaxstock.cli.terminal import quoted
from jaxstock.io.results_folder import check_writable, replacing_results


@pytest.mark.parametrize(
    ("path", "typed"),
    [
        (r"cod\assessment.toml", r"cod\assessment.toml"),
        (r"C:\My stocks\a.toml", r'"C:\My stocks\a.toml"'),
        (r"R&D\a.toml", r'"R&D\a.toml"'),
    ],
)
def test_a_suggested_command_suits_cmd(path, typed):
    assert quoted(path, windows=True) == typed


@pytest.mark.parametrize("path", ["a/b.toml", "my stock/a.toml", "Ann's/a.toml", 'a"$b\\'])
def test_a_suggested_command_suits_other_shells(path):
    assert shlex.split(quoted(path, windows=False)) == [path]


def test_a_forbidden_folder_is_tried_once(tmp_path, monkeypatch):
    """Windows says that such a folder is writable, on which ``tempfile`` tries name after name."""
    tried, os_open = [], os.open

    def refuse(path, *args, **named):
        if tmp_path not in (Path(path), Path(path).parent):
            return os_open(path, *args, **named)
        tried.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(js.InputError, match=r"cannot write there \(Access is denied\)"):
        check_writable(tmp_path, [], [])
    assert cache._usable(str(tmp_path)) is None
    assert [Path(path).parent for path in tried] == [tmp_path, tmp_path]


def test_results_are_written_in_no_private_folder(tmp_path):
    """On Windows they would keep its access list when they are moved out."""
    (usual := tmp_path / "usual").mkdir()
    with replacing_results(tmp_path / "out", []) as staging:
        (staging / "a.csv").write_text("a")
        modes = {stat.S_IMODE(folder.stat().st_mode) for folder in (staging, staging.parent)}
    assert modes == {stat.S_IMODE(usual.stat().st_mode)}
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.csv"]
