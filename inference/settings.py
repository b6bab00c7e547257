"""The settings of an estimation: what the user asks for, the defaults, and the checks on both."""

import operator
import os
from dataclasses import asdict, dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.inference.methods import METHODS, find_method
from tinbergen.numerics.runtime import current_platform

MAX_TREE_DEPTH = 10
TARGET_ACCEPT = 0.9
_STREAMS = ("prior", "starts", "chains", "unknowns", "evidence", "tempering", "update")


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

    def as_json(self) -> dict[str, str | float]:
        """Those that the method uses."""
        used = {"method", "seed", "starts", "prior_draws", *METHODS[self.method].options}
        if "draws" in used:
            used.add("most_draws")
        return {name: value for name, value in asdict(self).items() if name in used}


class Request(NamedTuple):
    """The options of ``estimate`` as the user gave them. None asks for the default.

    ``first_draws`` replaces the default length, after which chains that disagree go on.
    """

    method: str = "nuts"
    draws: int | None = None
    warmup: int | None = None
    chains: int | None = None
    starts: int | None = None
    target_accept: float | None = None
    seed: int = 0
    first_draws: int | None = None

    def settings(self) -> Settings:
        """Fill in this machine's defaults, and refuse what cannot be meant."""
        method = find_method(self.method)
        target_accept = TARGET_ACCEPT if self.target_accept is None else self.target_accept
        if not (isinstance(target_accept, Real) and 0 < target_accept < 1):
            raise TinbergenError(f"target_accept must lie between 0 and 1, not {target_accept!r}")
        optional = ("chains", "warmup", "draws", "target_accept")
        given = [name for name in optional if getattr(self, name) is not None]
        if unused := [name for name in given if name not in method.options]:
            warn(f"the method '{method.name}' makes no use of {', '.join(unused)}")

        if is_quick():
            chains, draws, warmup, starts, prior_draws = 2, 100, 80, 2, 100
        else:
            chains, draws = (4, 1000) if current_platform() == "cpu" else (64, 250)
            starts = 8 if method.is_point else 4
            warmup, prior_draws = 1000 if method.is_foreign else 240, 1000
        draws = _count("draws", self.draws, self.first_draws or draws, least=8)
        may_go_on = self.draws is None and not (is_quick() or method.is_foreign)
        return Settings(
            method=method.name,
            seed=_count("seed", self.seed, 0, least=0),
            starts=_count("starts", self.starts, starts, least=1),
            prior_draws=prior_draws,
            chains=_count("chains", self.chains, chains, least=1),
            warmup=_count("warmup", self.warmup, warmup, least=0),
            draws=draws,
            most_draws=4 * draws if may_go_on else draws,
            target_accept=float(target_accept),
        )


def _count(name: str, given: int | None, default: int, *, least: int) -> int:
    if given is None:
        return default
    if not hasattr(given, "__index__") or given < least:
        raise TinbergenError(f"{name} must be a whole number of at least {least}, not {given!r}")
    return operator.index(given)
