"""How JAX is set up for speed: one CPU device a core, and compiled code kept on disk."""

import contextlib
import ctypes
import functools
import glob
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import loky
import platformdirs
import wrapt
from threadpoolctl import ThreadpoolController

NO_CACHE_VARIABLE = "TINBERGEN_NO_CACHE"
MOST_CACHE_BYTES = 10**9
_UNREADABLE = r"Error reading persistent compilation cache entry for '(?P<function>[^'/]+)'"
_COMPILED = "/jax/core/compile/backend_compile_duration"
_LONG_COMPILING_SECONDS = 1.0


@functools.cache
def configure() -> None:
    """Set this process up for speed, as the ``tinbergen`` command does for its own.

    Each CPU core becomes a JAX device, and compiled code is kept on disk for the next process.
    Call it first in a script or notebook, since JAX fixes its devices when it first computes.
    Results are the same without it. Whatever you have told JAX yourself stands, and child processes
    inherit nothing.

    Example:
        >>> tb.configure()  # first, before anything is computed  # doctest: +SKIP
    """
    _use_every_core()
    _keep_lapack_to_one_thread()
    _keep_compiled_code()
    _replace_damaged_code()
    _return_memory_after_compiling()
    # Handing a short computation to another thread costs as much as doing it.
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    # NumPyro imports tqdm, which complains in a notebook of widgets that tinbergen does not use.
    warnings.filterwarnings("ignore", "IProgress not found")


def available_cores() -> int:
    """The number of cores that this process may use, within its container's quota."""
    return loky.cpu_count()


def first_device(platform: str) -> Any:
    """This machine's first ``"cpu"`` or ``"gpu"``; ValueError if JAX has none."""
    if platform not in ("cpu", "gpu"):
        raise ValueError(f"the device must be 'cpu' or 'gpu', not {platform!r}")
    try:
        return jax.local_devices(backend=platform)[0]
    except RuntimeError as error:
        raise ValueError(f"JAX finds no {platform.upper()} on this machine") from error


def select_device(platform: str) -> None:
    """Run later computations on ``"cpu"`` or ``"gpu"``; ValueError if that cannot be done."""
    jax.config.update("jax_default_device", first_device(platform))


def chosen_platform() -> str | None:
    """The kind of device that the user asked for, if any."""
    chosen = _setting("jax_default_device")
    return getattr(chosen, "platform", chosen)


def current_platform() -> str:
    """The kind of device on which computations run now."""
    return chosen_platform() or jax.default_backend()


def device_for_single_calls() -> Any:
    """The CPU, unless JAX was told to do without it: one small problem leaves a GPU idle."""
    try:
        return first_device("cpu")
    except ValueError:
        return current_devices()[0]


def current_devices() -> tuple[Any, ...]:
    """All local devices of the current platform: those over which work is spread."""
    return tuple(jax.local_devices(backend=current_platform()))


def quick_compiling() -> dict[str, Any]:
    """Compiler options for a large program. JAX 0.10's older code generator takes a third less."""
    return {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def on_one_core() -> dict[str, Any]:
    """Compiler options for one density after another, whose matrices are too small for threads."""
    no_libraries = {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}
    return no_libraries | quick_compiling()


def _setting(name: str) -> Any:
    return getattr(jax.config, name)


def _use_every_core() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if _setting("jax_num_cpu_devices") < 0 and "host_platform_device_count" not in flags:
        # JAX refuses once its backend runs. Work then stays on the devices that it has.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", available_cores())


def _keep_lapack_to_one_thread() -> None:
    """JAX calls SciPy's LAPACK, whose threads would fight the devices for the cores."""
    if {"OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"} & os.environ.keys():
        return

    def limit(_linalg: object) -> None:
        for library in ThreadpoolController().select(user_api="blas").lib_controllers:
            if not Path(library.filepath).parent.name.startswith("numpy"):
                library.set_num_threads(1)

    wrapt.register_post_import_hook(limit, "scipy.linalg")


def _return_memory_after_compiling() -> None:
    """glibc keeps what each of XLA's threads has freed: hundreds of megabytes in a study."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        return

    def trim(event: str, duration_secs: float, **_: Any) -> None:
        if event == _COMPILED and duration_secs > _LONG_COMPILING_SECONDS:
            libc.malloc_trim(ctypes.c_size_t(0))

    jax.monitoring.register_event_duration_secs_listener(trim)


def _keep_compiled_code() -> None:
    if os.environ.get(NO_CACHE_VARIABLE) or _setting("jax_compilation_cache_dir") is not None:
        return
    folder = platformdirs.user_cache_path("tinbergen", appauthor=False) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    if not os.access(folder, os.W_OK | os.X_OK):
        return
    trim_cache(folder, MOST_CACHE_BYTES)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    threshold = "jax_persistent_cache_min_compile_time_secs"
    if threshold.upper() not in os.environ and _setting(threshold) == 1.0:
        jax.config.update(threshold, 0.1)


def trim_cache(folder: Path, most_bytes: int) -> None:
    """Remove the compiled code that was used longest ago, until the rest fits.

    JAX's own limit would make all processes that share the folder wait for one file lock.
    """
    # Another process may be trimming too; then one of them is enough.
    with contextlib.suppress(OSError):
        entries = {path: path.stat() for path in folder.glob("*-cache")}
        for path in sorted(entries, key=lambda path: entries[path].st_atime, reverse=True):
            most_bytes -= entries[path].st_size
            if most_bytes < 0:
                path.unlink()


def _replace_damaged_code() -> None:
    """JAX warns of a cache file that was cut short, compiles again, and never overwrites the file.

    The warning comes between its reading and its writing, so a file removed then is replaced.
    It names only the function, whose other files go too and are compiled when next needed.
    """
    show = warnings.showwarning

    def remove_or_show(message: Warning | str, *details: Any, **options: Any) -> None:
        damaged = re.match(_UNREADABLE, str(message))
        if not (damaged and _remove_code(damaged["function"])):
            show(message, *details, **options)

    warnings.showwarning = remove_or_show
    warnings.filterwarnings("always", _UNREADABLE)


def _remove_code(function: str) -> bool:
    """Whether any file of this function was removed from the cache."""
    folder = Path(_setting("jax_compilation_cache_dir"))
    paths = list(folder.glob(f"{glob.escape(function)}-*-cache"))
    try:
        for path in paths:
            path.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(paths)
