"""Independent tasks, run here or on the workers of a Dask scheduler."""

import functools
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import jax
import numpy as np

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.numerics.native.calls import build_in_use
from tinbergen.numerics.native.library import PATH_VARIABLE
from tinbergen.numerics.runtime import chosen_platform, current_platform, first_device

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client | None"
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def map_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    scheduler: Scheduler = None,
    on_progress: Callable[[int], None] | None = None,
) -> list[Result]:
    """``[function(shared, item) for item in items]``, computed where ``scheduler`` says.

    ``function`` must be pure: Dask runs it again on another worker when one dies. A worker unpacks
    ``shared`` once, so that what it compiled for one item serves the next. It computes on the kind
    of device that was chosen here, if one was, and otherwise on its own.
    """
    advance = on_progress or (lambda count: None)
    with connect(scheduler) as client:
        if client is None:
            results = []
            for item in items:
                results.append(function(shared, item))
                advance(1)
            return results
        return _map_on_workers(client, function, shared, items, advance)


def share_out(count: int, scheduler: Scheduler) -> list[np.ndarray]:
    """Which of ``count`` like items go into each task.

    A CPU works through items one by one, so each is a task. A GPU needs many at once, so each
    worker gets one task.
    """
    with connect(scheduler) as client:
        (platform,) = map_tasks(_platform, None, [None], scheduler=client)
        workers = 1 if client is None else max(len(client.nthreads()), 1)
    return np.array_split(np.arange(count), count if platform == "cpu" else min(count, workers))


def _platform(*_: None) -> str:
    return current_platform()


@contextmanager
def connect(scheduler: Scheduler) -> Iterator["Client | None"]:
    """A client for a scheduler's address, closed on exit. A client, or None, is passed through."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise TinbergenError(
            "a scheduler needs Dask, which is not installed",
            "Install tinbergen with its 'cluster' extra.",
        ) from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TinbergenError(
            f"no Dask scheduler answers at '{scheduler}' ({error})",
            "Start one with `dask scheduler` and give the address that it prints.",
        ) from error
    with client:
        if not client.nthreads():
            warn(f"the scheduler at '{scheduler}' has no workers yet; waiting for one to join")
        yield client


def _map_on_workers(
    client: "Client",
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    advance: Callable[[int], None],
) -> list[Result]:
    import cloudpickle
    from distributed import KilledWorker, as_completed

    # Tasks, unlike scattered data, can be computed again after the worker that held them dies.
    parcel = client.submit(bytes, cloudpickle.dumps((function, shared, chosen_platform())))
    futures = [client.submit(_run, parcel, cloudpickle.dumps(item), pure=False) for item in items]
    try:
        for future in as_completed(futures, loop=client.loop):
            future.result() if future.status == "error" else advance(1)
        answers = client.gather(futures)
    except KilledWorker as error:
        raise TinbergenError(
            "several workers in a row died on the same task",
            "Look in the workers' logs; the usual cause is their memory limit.",
        ) from error
    finally:
        client.cancel(futures)

    for build in sorted({build for _, build in answers} - {build_in_use()}):
        warn(
            f"a worker has {build}, and this process has {build_in_use()}. They round differently, "
            "so the results stand, but another run may not repeat them exactly. To mend it, "
            f"install the same tinbergen everywhere, and give {PATH_VARIABLE} the same value."
        )
    return [result for result, _ in answers]


@functools.lru_cache(maxsize=4)
def _unpack(parcel: bytes) -> tuple[Callable[[Any, Any], Any], Any, str | None]:
    return pickle.loads(parcel)


def _run(parcel: bytes, item: bytes) -> tuple[Any, str]:
    """On a worker: the result, and the kernels that gave it."""
    function, shared, platform = _unpack(parcel)
    with _computing_on(platform):
        return function(shared, pickle.loads(item)), build_in_use()


def _computing_on(platform: str | None) -> AbstractContextManager[object]:
    try:
        return nullcontext() if platform is None else jax.default_device(first_device(platform))
    except ValueError as error:
        fix = "Start workers only where there is such a device, or leave the choice to them."
        raise TinbergenError(f"a worker cannot use the chosen device: {error}", fix) from None
