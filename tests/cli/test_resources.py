"""Too little memory or disk ends a command with one line and status 2."""

import errno
import subprocess
import sys

import jax
import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock._base import memory
from jaxstock.cli import app

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sets a POSIX resource limit")
LIMITED = """
import resource, sys
resource.setrlimit(getattr(resource, sys.argv.pop(1)), [int(sys.argv.pop(1))] * 2)
from jaxstock.__main__ import main
main()
"""
FUTURES = ("--set", "evaluation.simulations=1000000", "--set", "evaluation.years=200")
DRAWS = ("--set", "uncertainty.bayes.draws=1000000", "--set", "uncertainty.methods=bayes")


def limited(resource, limit, *arguments):
    command = [sys.executable, "-c", LIMITED, resource, str(limit), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize(
    ("arguments", "needed", "setting"),
    [
        (("check", "blackfin", *FUTURES), "36 GB", "evaluation.simulations"),
        (("evaluate", "blackfin", *FUTURES), "36 GB", "evaluation.simulations"),
        (("run", "blackfin", "--replicates", "10000000"), "7.2 GB", "uncertainty.replicates"),
        (("check", "blackfin", *DRAWS), "18 GB", "uncertainty.bayes.draws"),
    ],
)
def test_a_job_too_large_is_refused_before_any_fit(arguments, needed, setting, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 4e9)
    monkeypatch.setattr("jaxstock.inference.fitting.search", lambda *_: pytest.fail("it fitted"))
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 2
    assert f"about {needed} of memory, and there are 4 GB here. Lower {setting}" in result.stderr


def test_the_library_refuses_such_jobs_too(blackfin_fit, blackfin, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 5.01e8)
    for job in (
        lambda: js.bootstrap(blackfin_fit, 100_000),
        lambda: js.bayes(blackfin_fit),
        lambda: js.evaluate(blackfin_fit),
        lambda: js.fit(js.StateSpace(), blackfin.data),
    ):
        with pytest.raises(js.InputError, match="GB of memory"):
            job()


@posix_only
def test_a_shells_limit_on_memory_counts():
    done = limited("RLIMIT_DATA", 3_000_000_000, "evaluate", "blackfin", *FUTURES)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert "there are 3 GB here" in line


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "ran out of memory"),
        (jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory"), "ran out of memory"),
        (OSError(errno.ENOSPC, "No space left on device"), "(No space left on device)"),
    ],
)
def test_running_out_gives_one_line(error, words, monkeypatch, tmp_path):
    def run_out(*_, **__):
        raise error

    monkeypatch.setattr(js, "assess", run_out)
    result = CliRunner().invoke(app, ["run", "blackfin", "--out", str(tmp_path)])
    assert result.exit_code == 2
    assert words in result.stderr.splitlines()[-1]


@posix_only
def test_a_disk_that_fills_under_the_saved_fit_gives_one_line(tmp_path):
    flags = "--no-report", "--uncertainty", "none", "--out", tmp_path
    done = limited("RLIMIT_FSIZE", 34_000, "run", "blackfin", *flags)  # only fit.nc is larger
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert "cannot write there (File too large)" in done.stderr.splitlines()[-1]
    assert not list(tmp_path.iterdir())
