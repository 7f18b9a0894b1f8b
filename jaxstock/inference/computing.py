"""Where and how many refits run. None of it changes a result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxstock._base.memory import how_many_fit
from jaxstock.errors import InputError

_CPU_CHUNK_SIZE, _CPU_CHUNK_NUMBERS = 64, 2**14  # replicates, and numbers in their curvatures
_ACCELERATOR_CHUNK_SIZE = 8192
_CPU_DESCENTS, _ACCELERATOR_DESCENTS = 4, 1024
_CONNECT_SECONDS = 10


@dataclass(frozen=True, kw_only=True)
class Computing:
    """See `bootstrap`, whose arguments these are."""

    device: Any = None
    scheduler: Any = None
    checkpoint: str | Path | None = None
    chunk_size: int | None = None

    def __post_init__(self) -> None:
        size = self.chunk_size
        if size is not None and (not isinstance(size, int) or size < 1):
            raise InputError(f"chunk_size is {size!r}. Give a whole number of 1 or more.")
        if self.scheduler is not None and not isinstance(self.device, str | None):
            raise InputError('on a cluster, give the kind of device by name, such as "gpu".')

    def devices(self) -> tuple[Any, ...]:
        """Return the JAX devices that the refits are spread over."""
        import jax

        if not isinstance(self.device, str | None):
            return tuple(self.device) if isinstance(self.device, Sequence) else (self.device,)
        platform, _, numbers = (self.device or "").partition(":")
        try:
            found = jax.local_devices(backend=platform or None)
            return tuple(found[int(i)] for i in numbers.split(",")) if numbers else tuple(found)
        except (RuntimeError, ValueError, IndexError):
            known = ", ".join(f"{one.platform}:{i}" for i, one in enumerate(jax.local_devices()))
            raise InputError(
                f"there is no device '{self.device}'; this machine has {known}. For an NVIDIA GPU, "
                "install jaxstock[cuda]."
            ) from None

    def rows_per_call(self, devices: Sequence[Any], n_parameters: int) -> int:
        """Return how many replicates of a model with this many parameters one call refits.

        A chunk waits for its slowest search. On a CPU that is worth it only while a search is so
        small that a call for each would cost more.
        """
        usual = _ACCELERATOR_CHUNK_SIZE
        if devices[0].platform == "cpu":
            usual = _CPU_CHUNK_SIZE
            while usual > 1 and usual * n_parameters**2 > _CPU_CHUNK_NUMBERS:
                usual //= 2
        return len(devices) * (self.chunk_size or usual)

    def rows_per_descent(self, devices: Sequence[Any]) -> int:
        """Return how many replicates one call refits, if their searches hold no large matrix."""
        usual = _CPU_DESCENTS if devices[0].platform == "cpu" else _ACCELERATOR_DESCENTS
        return len(devices) * (self.chunk_size or usual)

    def rows_in_memory(self, n_bytes: int) -> int:
        """Return how many refits of this size one call takes, on the first device alone.

        An accelerator takes as many as leave half of its memory free, and half of the host's.
        """
        # A cluster's devices cannot be seen from here.
        device = self.devices()[0] if self.scheduler is None else None
        if self.chunk_size or device is None or device.platform == "cpu":
            return self.chunk_size or _CPU_CHUNK_SIZE
        limit = (device.memory_stats() or {}).get("bytes_limit", 0)
        room = min(limit // 2 // n_bytes, how_many_fit(n_bytes), _ACCELERATOR_CHUNK_SIZE)
        return max(room, _CPU_CHUNK_SIZE)


def spread(
    function: Callable[..., Any], shared: Any, tasks: Sequence[Any], scheduler: Any
) -> Iterator[tuple[Any, Any]]:
    """Yield each task with ``function(shared, task)`` as it finishes, here or on a Dask cluster.

    The cluster runs again the task of a worker that it loses.
    """
    if scheduler is None:
        yield from ((task, function(shared, task)) for task in tasks)
        return
    with _client(scheduler) as client:
        from distributed import as_completed

        # As a task of its own, the shared part is sent once and outlives any one worker.
        sent = client.submit(_Sealed(shared).open, pure=False)
        futures = {client.submit(function, sent, task, pure=False): task for task in tasks}
        try:
            for future in as_completed(futures, loop=client.loop):
                yield futures.pop(future), future.result()
        finally:
            client.cancel(list(futures))


@dataclass(frozen=True, eq=False)
class _Sealed:
    """Keeps Dask from searching the contents for tasks of its own."""

    contents: Any

    def open(self) -> Any:
        return self.contents


@contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. Install jaxstock[dask].") from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        client.wait_for_workers(1, timeout=30 * _CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"found no Dask scheduler with workers at {scheduler} ({error}). Start one, and give "
            "its address, such as tcp://host:8786."
        ) from None
    with client:
        yield client
