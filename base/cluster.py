"""Independent tasks, run here or on the workers of a Dask scheduler."""

import functools
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from tinbergen.base.errors import TinbergenError, warn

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
    ``shared`` once, so that what it compiled for one item serves the next.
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
    parcel = client.submit(bytes, cloudpickle.dumps((function, shared)))
    futures = [client.submit(_run, parcel, cloudpickle.dumps(item), pure=False) for item in items]
    try:
        for future in as_completed(futures, loop=client.loop):
            future.result() if future.status == "error" else advance(1)
        return client.gather(futures)
    except KilledWorker as error:
        raise TinbergenError(
            "several workers in a row died on the same task",
            "Look in the workers' logs; the usual cause is their memory limit.",
        ) from error
    finally:
        client.cancel(futures)


@functools.lru_cache(maxsize=4)
def _unpack(parcel: bytes) -> tuple[Callable[[Any, Any], Any], Any]:
    return pickle.loads(parcel)


def _run(parcel: bytes, item: bytes) -> Any:
    function, shared = _unpack(parcel)
    return function(shared, pickle.loads(item))
