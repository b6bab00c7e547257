"""Independent NumPy tasks on all the cores. Small matrices gain nothing from threads."""

import gc
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from typing import TypeVar

import psutil
from threadpoolctl import threadpool_limits

from tinbergen.base.progress import progress
from tinbergen.numerics.runtime import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_TO_A_PROCESS = 12  # fewer do not repay its start
_BYTES_TO_A_PROCESS = 500 * 10**6
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def on_all_cores(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    description: str,
    if_killed: Callable[[Item], Result] | None = None,
) -> list[Result]:
    """``[function(item) for item in items]``, with its progress.

    If a process dies, as for want of memory, what is left is done one item at a time. An item that
    kills its process again gets the result ``if_killed(item)``, or is tried in this process.
    """
    room = psutil.virtual_memory().available // _BYTES_TO_A_PROCESS
    processes = min(available_cores(), len(items) // _TASKS_TO_A_PROCESS, room)
    results: dict[int, Result] = {}
    with progress(description, len(items)) as advance, threadpool_limits(1):

        def share_out(positions: Sequence[int], processes: int) -> None:
            from loky import ProcessPoolExecutor  # unlike Python's, it never runs a script again

            pool = ProcessPoolExecutor(
                processes,
                env=_ONE_THREAD | {"JAX_PLATFORMS": "cpu"},
                initializer=gc.set_threshold,  # Reading makes many objects, and little garbage.
                initargs=(100_000,),
            )
            try:
                futures = {pool.submit(function, items[at]): at for at in positions}
                for future in as_completed(futures) if processes > 1 else futures:
                    results[futures[future]] = future.result()
                    advance(1)
            finally:
                pool.shutdown(kill_workers=True)

        def left() -> list[int]:
            return [at for at in range(len(items)) if at not in results]

        if processes <= 1:
            for at in left():
                results[at] = function(items[at])
                advance(1)
        while left():
            try:
                share_out(left(), processes)
            except BrokenExecutor:
                if processes == 1:
                    culprit = left()[0]
                    results[culprit] = (if_killed or function)(items[culprit])
                processes = 1
    return [results[at] for at in range(len(items))]
