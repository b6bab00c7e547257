"""Paths under the bound for many draws, with more wedges wherever a spell outlasts them."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.inference.draws import Batch, evenly_spaced, take
from tinbergen.numerics.extended_path import Economy, Surprised, surprised_paths
from tinbergen.numerics.status import Status

PATHS = 2000
"""The usual number of random paths, and the most in one round."""
MOST_PATHS = 10_000_000
MOST_WEDGES = 320
MOST_WEDGES_AT_RANDOM = 160
"""A random path that is still at the bound after this long is not worth following further."""
AT_BOUND = 1e-8
"""A rate no further than this above its bound is at it."""

_LARGEST_BLOCK = 16

Result = TypeVar("Result")


class Ground(NamedTuple):
    """What the paths of one draw share; see ``surprised_paths``."""

    economy: Economy
    slack: Float[np.ndarray, "*draw quarter+checked"]
    announced: Float[np.ndarray, "*draw wedge"]


class Sampling(NamedTuple):
    """How paths share draws and random numbers. They come in rounds, to keep memory bounded.

    Attributes:
        draws: That of each path in a round. A block of paths has one draw.
    """

    draws: Int[np.ndarray, "block path"]
    rounds: int
    seed: int

    @classmethod
    def of(cls, paths: int, draws: int, seed: int) -> "Sampling":
        """At least this many paths, spread evenly over the draws in every round."""
        rounds = -(-paths // PATHS)
        in_round = -(-paths // rounds)
        most = min(max(in_round // draws, 1), _LARGEST_BLOCK)
        size = max(size for size in range(1, most + 1) if in_round % size == 0)
        blocks = evenly_spaced(in_round // size, draws)
        return cls(np.repeat(blocks[:, None], size, axis=1), rounds, seed)

    @property
    def paths(self) -> int:
        """How many there are in all."""
        return self.draws.size * self.rounds

    def randomness(
        self,
        round_: int,
        spread: Float[np.ndarray, "draw state cause"],
        sizes: Float[np.ndarray, "draw shock shock"],
        quarters: int,
    ) -> tuple[
        Float[np.ndarray, "block path state"], Float[np.ndarray, "block path quarter shock"]
    ]:
        """The starts and the shocks of one round. Neither policy nor horizon moves the normals."""
        blocks, shape = self.draws[:, 0], self.draws.shape
        first, later = np.random.default_rng([self.seed, round_]).spawn(2)
        causes = first.standard_normal((spread.shape[-1], *shape)).transpose(1, 2, 0)
        normals = later.standard_normal((quarters, *shape, sizes.shape[-1])).transpose(1, 2, 0, 3)
        return causes @ spread[blocks].mT, normals @ sizes[blocks, None].mT


def symmetric_root(covariance: Float[np.ndarray, "draw n n"]) -> Float[np.ndarray, "draw n n"]:
    """A singular covariance has no Cholesky factor, and this root is smooth in the parameters."""
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance, posinf=0.0, neginf=0.0))
    return axes * np.sqrt(np.maximum(variances, 0.0))[:, None] @ axes.mT


def lengthened(
    result: Result, wedges: int, attempt: Callable[[int, np.ndarray], Result], most: int
) -> Result:
    """Double the wedges for the rows whose spell outlasted them, for as long as that may help.

    ``attempt`` takes the number of wedges and the rows. A row that still fails keeps its first
    path, which has not had as long to explode, and takes its last verdict.
    """
    status = result.status  # type: ignore[attr-defined]
    while wedges < most and len(rows := np.flatnonzero(status == Status.ENDLESS_SPELL)):
        wedges *= 2
        again = attempt(wedges, rows)
        mended = again.status == Status.OK  # type: ignore[attr-defined]
        for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(again), strict=True):
            is_verdict = whole.dtype.kind == "i"
            whole[rows[mended | is_verdict]] = part[mended | is_verdict]
    return result


def follow(
    ground: Ground,
    ground_with: Callable[[int, np.ndarray], Ground],
    draws: Int[np.ndarray, "block path"],
    starts: Float[np.ndarray, "block path state"],
    shocks: Float[np.ndarray, "block path quarter shock"],
    most_wedges: int,
) -> Surprised:
    """Every path, in one row each. ``ground_with`` takes a number of wedges and some draws."""

    def run(ground: Ground, starts: np.ndarray, shocks: np.ndarray, persist: float) -> Surprised:
        found = Batch.of(
            _block, (persist,), (ground, starts, shocks), effort=None, once=False
        ).values
        return jax.tree.map(_by_path, found)

    def again(wedges: int, rows: np.ndarray) -> Surprised:
        distinct, places = np.unique(draws.ravel()[rows], return_inverse=True)
        longer = take(ground_with(wedges, distinct), places)
        return run(longer, _by_path(starts)[rows, None], _by_path(shocks)[rows, None], 0.0)

    first = run(take(ground, draws[:, 0]), starts, shocks, 1.0)
    return lengthened(first, ground.economy.news.shape[-1], again, most_wedges)


def _block(persist: Array, ground: Ground, starts: Array, shocks: Array) -> Surprised:
    return surprised_paths(*ground.economy, ground.slack, ground.announced, starts, shocks, persist)


def _by_path(by_block: np.ndarray) -> np.ndarray:
    return by_block.reshape(by_block.shape[0] * by_block.shape[1], *by_block.shape[2:])
