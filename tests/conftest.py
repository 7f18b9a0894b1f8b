import gc
import os
from pathlib import Path

import jax
import matplotlib as mpl
import pytest
from hypothesis import settings

import jaxstock as js
from jaxstock._base import cache, programs

mpl.use("agg")
gc.set_threshold(200_000)  # as in the command: tracing makes many objects that live long
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _share_compiled_code(tmp_path_factory):
    """Compiling is most of the suite's time, so the workers of one run share the results."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    folder.mkdir(mode=0o700, exist_ok=True)  # the command uses no folder that others can write to
    os.environ.setdefault("JAXSTOCK_CACHE", str(folder))


@pytest.fixture(scope="module", autouse=True)
def _release_compiled_code(request):
    """Each program maps some memory, and Linux ends a process that has 65,530 such maps.

    Only the slow tests come near that. Some quick ones count on code that earlier files compiled.
    """
    maps = Path("/proc/self/maps")
    is_slow = "not slow" not in request.config.option.markexpr
    if is_slow and maps.exists() and maps.read_text().count("\n") > 20_000:
        programs.release()
        gc.collect()


@pytest.fixture(autouse=True)
def _forget_the_commands_switch():
    """A command that runs in this process must not change how the library compiles after it."""
    yield
    cache._wanted = True


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("JAXSTOCK_REFERENCE_DATA")
    if not folder:
        pytest.skip("needs other programs' files: set JAXSTOCK_REFERENCE_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def blackfin():
    return js.example("blackfin")


@pytest.fixture(scope="session")
def blackfin_fit(blackfin):
    return js.fit(blackfin.model, blackfin.data)


@pytest.fixture(scope="session")
def blackfin_delta(blackfin_fit):
    return js.delta(blackfin_fit)


@pytest.fixture(scope="session")
def blackfin_bootstrap(blackfin_fit):
    return js.bootstrap(blackfin_fit, 1000, seed=1)


@pytest.fixture
def compilations():
    """The list of programs that JAX prepares for compiling during a test."""
    seen = []

    def listen(event, _duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="session")
def grouper():
    return js.example("red-grouper")


@pytest.fixture(scope="session")
def grouper_fit(grouper):
    return js.fit(grouper.model, grouper.data)
