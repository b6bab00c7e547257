"""Mixtures of normal densities, fitted to weighted draws: the shape of a posterior with peaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from tinbergen.inference.density import Geometry

Rows = Float[np.ndarray, "draw parameter"]
Weights = Float[np.ndarray, " draw"]

MOST_COMPONENTS = 16
_EM_STEPS = 6


class Mixture(NamedTuple):
    """Component ``k`` is ``centres[k] + scales[k] @ z``, with ``z`` standard normal."""

    shares: Float[np.ndarray, " component"]
    centres: Float[np.ndarray, "component parameter"]
    scales: Float[np.ndarray, "component parameter parameter"]

    @classmethod
    def of(cls, normals: Sequence[Geometry], masses: Sequence[float] | np.ndarray) -> "Mixture":
        """These normals, with shares in proportion to their masses."""
        centres, scales = map(np.array, zip(*normals, strict=True))
        return cls(np.asarray(masses) / np.sum(masses), centres, scales)

    @property
    def normals(self) -> list[Geometry]:
        return [Geometry(*pair) for pair in zip(self.centres, self.scales, strict=True)]

    def joined(self, others: Sequence[Geometry], share: float) -> "Mixture":
        """With further components, which divide ``share`` equally among them."""
        masses = [*(1 - share) * self.shares, *(share / len(others) for _ in others)]
        return Mixture.of([*self.normals, *others], masses)

    def log_terms(self, points: Rows) -> Float[np.ndarray, "draw component"]:
        """The log of each component's share times its density."""
        z = (points - self.centres[:, None]) @ np.linalg.inv(self.scales).swapaxes(1, 2)
        log_volumes = np.linalg.slogdet(self.scales)[1] + points.shape[1] * np.log(2 * np.pi) / 2
        return np.log(self.shares) - log_volumes - np.einsum("knd,knd->nk", z, z) / 2

    def log_density(self, points: Rows) -> Float[np.ndarray, " draw"]:
        return logsumexp(self.log_terms(points), axis=1)

    def sample(self, rng: np.random.Generator, count: int) -> Rows:
        components = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.normal(size=(count, self.centres.shape[1]))
        for index, normal in enumerate(self.normals):
            points[components == index] = normal.position(points[components == index])
        return points


def effective_count(weights: np.ndarray) -> np.ndarray:
    """Kish's effective sample size, along the last axis."""
    return weights.sum(axis=-1) ** 2 / np.maximum(np.sum(weights**2, axis=-1), 1e-300)


def fit_mixture(points: Rows, weights: Weights | None = None) -> Mixture:
    """Cut the draws in two, and each part again, for as long as Schwarz's criterion gains."""
    weights = np.ones(len(points)) if weights is None else weights
    waiting, masses = [np.flatnonzero(weights > 1e-9 * weights.max())], []
    normals: list = []
    while waiting:
        part = waiting.pop(0)
        has_room = len(normals) + len(waiting) + 2 <= MOST_COMPONENTS
        side = _two_sides(points[part], weights[part]) if has_room else None
        if side is None:
            normals.append(fit_normal(points[part], weights[part]))
            masses.append(weights[part].sum())
        else:
            waiting += [part[side], part[~side]]
    return Mixture.of(normals, masses)


def fit_normal(points: Rows, weights: Weights) -> Geometry:
    """The weighted moments. With few draws for each parameter, the correlations are shrunk."""
    weights = weights / weights.sum()
    centre = weights @ points
    covariance = (points - centre).T * weights @ (points - centre)
    variances = np.maximum(np.diag(covariance), 1e-20)
    shrinkage = np.clip((len(centre) / effective_count(weights)) ** 2, 1e-9, 1.0)
    shrunk = (1 - shrinkage) * covariance + shrinkage * np.diag(variances)
    return Geometry(centre, np.linalg.cholesky(shrunk))


def _two_sides(points: Rows, weights: Weights) -> np.ndarray | None:
    """Which draws belong to the first of two normals, fitted by EM; None if one is as good."""
    size = points.shape[1]
    fewest = 2 * size + 10
    count = effective_count(weights) / 2  # neighbouring draws are correlated
    if count < fewest:
        return None
    side = _best_cut(points, weights)
    memberships = np.column_stack([side, ~side]).astype(float)
    for _ in range(_EM_STEPS):
        parts = weights * memberships.T
        if effective_count(parts).min() < fewest:
            return None
        pair = Mixture.of([fit_normal(points, part) for part in parts], parts.sum(axis=1))
        memberships = softmax(pair.log_terms(points), axis=1)

    single = Mixture.of([fit_normal(points, weights)], [1.0])
    gain = np.average(pair.log_density(points) - single.log_density(points), weights=weights)
    further_unknowns = (size + 1) * (size + 2) / 2
    side = memberships[:, 0] > 0.5
    is_better = count * gain > further_unknowns * np.log(count) / 2
    return side if is_better and min(side.sum(), (~side).sum()) >= fewest else None


def _best_cut(points: Rows, weights: Weights) -> np.ndarray:
    """The draws below the threshold, in one coordinate, that explains most of its variance."""
    weights = weights / weights.sum()
    centred = points - weights @ points
    standard = centred / np.sqrt(np.maximum(weights @ centred**2, 1e-300))
    order = np.argsort(standard, axis=0)
    ranked = np.take_along_axis(standard, order, axis=0)

    # With mass m below the cut, whose values sum to s, the variance between is s^2 / (m (1 - m)).
    below, sums = np.cumsum(weights[order], axis=0), np.cumsum(weights[order] * ranked, axis=0)
    between = sums**2 / np.maximum(below * (1 - below), 1e-3)
    row, column = np.unravel_index(between.argmax(), between.shape)
    return standard[:, column] <= ranked[row, column]
