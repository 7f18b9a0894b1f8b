"""The command's cache, in processes of their own: JAX fixes its folder at first use."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxstock as js
from jaxstock._base import cache

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX modes")
SCRIPT = """
import jaxstock
from jaxstock._base.cache import use_compilation_cache
{before}
use_compilation_cache()
from jaxstock._base.compiling import compiled
from jaxstock.rate import rate
{after}
print(compiled(rate)(1.0))
"""
OLD, NEW = "def rate(f):\n    return 2 * f\n", "def rate(f):\n    return 30 * f\n"
UPGRADE = f"open('jaxstock/rate.py', 'w').write({NEW!r})"
REFUSE_TO_COMPILE = """
import jax
def refuse(event, _seconds, fun_name="", **_):
    assert not ("backend_compile" in event and "rate" in fun_name)
jax.monitoring.register_event_duration_secs_listener(refuse)
"""


@pytest.fixture
def run(tmp_path):
    """Runs a copy of the package, which has one more module."""
    source = tmp_path / "jaxstock"
    shutil.copytree(Path(js.__file__).parent, source, ignore=shutil.ignore_patterns("*.pyc"))
    (source / "rate.py").write_text(OLD)

    def run(before="", after="", **variables):
        environment = {key: x for key, x in os.environ.items() if "CACHE" not in key}
        environment |= {"HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT.format(before=before, after=after)],
            cwd=tmp_path,
            env=environment | {key: str(x) for key, x in variables.items()},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return float(done.stdout), done.stderr

    return run


def programs_in(folder):
    return sorted(folder.rglob("program-*"))


def test_an_upgrade_after_import_does_not_store_the_old_program_as_the_new(run):
    assert run(after=UPGRADE)[0] == 2
    assert run()[0] == 30


def test_an_upgrade_before_a_lazy_import_does_not_store_the_new_program_as_the_old(run, tmp_path):
    assert run(before=UPGRADE)[0] == 30
    (tmp_path / "jaxstock/rate.py").write_text(OLD)
    assert run()[0] == 2


def test_an_edit_to_a_comment_compiles_nothing_again(run, tmp_path):
    run()
    written = {path: path.stat().st_ino for path in programs_in(tmp_path / "home")}
    (tmp_path / "jaxstock/rate.py").write_text(f"# The lines below have moved.\n\n{OLD}")
    assert run(after=REFUSE_TO_COMPILE) == (2, "")
    assert {path: path.stat().st_ino for path in programs_in(tmp_path / "home")} == written
    assert len(written) == 1


def test_a_program_is_repaired_though_jaxs_own_cache_is_on(run, tmp_path):
    """JAX would return its own copy, and that cannot be written out again."""
    of_jax = {
        "JAX_COMPILATION_CACHE_DIR": tmp_path / "of-jax",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0,
    }
    run(**of_jax)
    assert not programs_in(tmp_path / "of-jax")
    (program,) = programs_in(tmp_path / "home")
    program.write_bytes(b"damaged")
    assert run(**of_jax) == (2, "")
    assert run(after=REFUSE_TO_COMPILE, **of_jax) == (2, "")


@pytest.mark.parametrize("variable", ["JAXSTOCK_CACHE", "JAX_COMPILATION_CACHE_DIR"])
def test_a_folder_that_others_can_write_to_is_not_used(run, tmp_path, variable):
    shared = tmp_path / "shared"
    shared.mkdir()
    shared.chmod(0o1777)
    value, message = run(**{variable: shared}, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0)
    assert (value, list(shared.iterdir())) == (2, [])
    assert "another user could change" in message


def test_who_could_change_a_folder_or_an_entry(tmp_path, monkeypatch):
    folder = tmp_path / "above" / "cache"
    folder.mkdir(parents=True)
    for above, own, exposed in [
        (0o777, 0o700, folder.parent),
        (0o755, 0o770, folder),
        (0o1777, 0o755, None),
    ]:
        folder.parent.chmod(above)
        folder.chmod(own)
        assert cache._exposed(folder) == exposed
    (entry := folder / "entry").touch()
    entry.chmod(0o644)
    cache.require_own(entry)
    entry.chmod(0o666)
    with pytest.raises(PermissionError):
        cache.require_own(entry)
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert cache._exposed(folder) == folder


def test_a_cache_that_cannot_be_written_only_costs_time(run, tmp_path):
    (tmp_path / "file").touch()
    is_off = "import jax; assert not jax.config.jax_enable_compilation_cache"
    assert run(after=is_off, JAXSTOCK_CACHE=tmp_path / "file/cache") == (2, "")
