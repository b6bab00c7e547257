"""The settings of an estimation: their defaults, and the checks on what a user gives."""

import operator
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tinbergen.base.errors import TinbergenError, suggest, warn
from tinbergen.inference.runs.store import POINT_METHODS
from tinbergen.numerics.runtime import current_platform

METHODS = ("nuts", "metropolis", "gibbs", *POINT_METHODS)

_STREAMS = ("prior", "starts", "chains", "unknowns", "evidence")


def is_quick() -> bool:
    """Whether ``TINBERGEN_QUICK`` asks for defaults that are fit only for trying things out."""
    return os.environ.get("TINBERGEN_QUICK", "") not in ("", "0")


@dataclass(frozen=True)
class Settings:
    """Everything beside the target that the result depends on.

    ``draws`` and ``warmup`` count kept draws of one chain. Chains that have not converged after
    ``draws`` go on, up to ``most_draws``.
    """

    method: str
    seed: int
    starts: int
    prior_draws: int
    chains: int
    warmup: int
    draws: int
    most_draws: int
    target_accept: float

    def generator(self, purpose: str, *indices: int) -> np.random.Generator:
        """Random numbers of their own for each purpose, whatever was drawn before."""
        return np.random.default_rng([self.seed, _STREAMS.index(purpose), *indices])

    def keys(self, count: int, purpose: str, *indices: int) -> np.ndarray:
        """``count`` raw JAX keys."""
        return self.generator(purpose, *indices).integers(2**32, size=(count, 2), dtype=np.uint32)

    def as_json(self) -> dict[str, Any]:
        """Those that the method uses."""
        values = asdict(self)
        if self.method in POINT_METHODS:
            return {name: values[name] for name in ("method", "seed", "starts", "prior_draws")}
        if self.method != "nuts":
            del values["target_accept"]
        return values


def choose_settings(
    method: str = "nuts",
    *,
    seed: int = 0,
    starts: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    target_accept: float | None = None,
) -> Settings:
    """Fill in the defaults, and refuse what cannot be meant."""
    if method not in METHODS:
        raise TinbergenError(f"unknown method '{method}'", suggest(str(method), METHODS))
    if target_accept is not None and not 0 < target_accept < 1:
        raise TinbergenError(f"target_accept must lie between 0 and 1, not {target_accept}")
    is_point, quick = method in POINT_METHODS, is_quick()
    unused: dict[str, Any] = (
        {"chains": chains, "warmup": warmup, "draws": draws} if is_point else {}
    )
    unused |= {} if method == "nuts" else {"target_accept": target_accept}
    if given := [name for name, value in unused.items() if value is not None]:
        warn(f"the method '{method}' makes no use of {', '.join(given)}")

    on_cpu = current_platform() == "cpu"
    kept = _count("draws", draws, 100 if quick else 1000 if on_cpu else 250, least=8)
    return Settings(
        method=method,
        seed=_count("seed", seed, 0, least=0),
        starts=_count("starts", starts, 2 if quick else 8 if is_point else 4, least=1),
        prior_draws=100 if quick else 1000,
        chains=_count("chains", chains, 2 if quick else 4 if on_cpu else 64, least=1),
        warmup=_count("warmup", warmup, 80 if quick else 240, least=0),
        draws=kept,
        most_draws=4 * kept if draws is None and not quick else kept,
        target_accept=0.9 if target_accept is None else float(target_accept),
    )


def _count(name: str, given: int | None, default: int, *, least: int) -> int:
    if given is None:
        return default
    if not hasattr(given, "__index__") or given < least:
        raise TinbergenError(f"{name} must be a whole number of at least {least}, not {given!r}")
    return operator.index(given)
