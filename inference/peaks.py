"""The separate peaks of a posterior: finding them before sampling, and their shares after it.

They are peaks of the density in unconstrained coordinates, where none lies on a prior's bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtri, softmax

from tinbergen.base.progress import progress
from tinbergen.inference.density import Density, Geometry
from tinbergen.inference.mode import climb
from tinbergen.inference.runs.groups import PriorDraws
from tinbergen.inference.samplers.mixing import effective_size
from tinbergen.inference.samplers.mixture import Mixture, fit_mixture
from tinbergen.inference.samplers.sampling import KeptDraws
from tinbergen.inference.samplers.warmup import first_geometry, prior_widths
from tinbergen.numerics.minimise import Point, Vector

LEAST_SHARE = 0.002  # low, since Laplace's approximation can be off by a factor of several
_VALLEY = 1.0  # in log points; chains cross a shallower one freely
_CLIMBS, _EVALUATIONS = 10, 800  # the most for each start after the first
_THOROUGH = 4


class Peak(NamedTuple):
    """A peak's normal approximation, and the log density at its top."""

    geometry: Geometry
    value: float

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant that all peaks share."""
        return self.value + float(np.linalg.slogdet(self.geometry.scale)[1])


def laplace_shares(peaks: Sequence[Peak]) -> np.ndarray:
    return softmax([peak.log_mass for peak in peaks])


def peaks_that_matter(peaks: Sequence[Peak]) -> list[Peak]:
    """Those that may hold a share of the posterior worth counting, the heaviest first."""
    shares = laplace_shares(peaks)
    return [peaks[index] for index in np.argsort(-shares) if shares[index] >= LEAST_SHARE]


class Survey:
    """The distinct peaks that climbs have reached so far, beginning with that of the mode."""

    def __init__(self, density: Density, prior: PriorDraws, mode: Vector) -> None:
        self._density, self._prior = density, prior
        self._widths = prior_widths(density, prior.parameters)
        self._evaluations = 0
        self.peaks = [self._peak_near(mode)]

    def scout(self, rivals: Sequence[Point], starts: int, *, will_temper: bool = False) -> None:
        """Climb from the search's other maxima, and from prior draws that lie far apart.

        The effort grows with the search's further ``starts``. It is counted in evaluations of the
        density, so a small model gets many climbs and a large one few. Tempering costs so much
        more that it is worth a longer search.
        """
        unconstrain = self._density.coordinates.unconstrain
        for rival in rivals:
            self.visit(np.nan_to_num(unconstrain(rival.position), posinf=20.0, neginf=-20.0))
        with progress("Looking for other peaks", None) as advance:
            for number, scout in enumerate(_far_from_any_better(self._prior)):
                is_thorough = will_temper or len(peaks_that_matter(self.peaks)) > 1
                effort = (starts - 1) * (_THOROUGH if is_thorough else 1)
                is_spent = number >= 2 * effort and self._evaluations > _EVALUATIONS * effort
                if is_spent or number >= _CLIMBS * effort:
                    break
                self.visit(unconstrain(scout))
                advance(1)

    def visit(self, position: Vector, units: Vector | None = None) -> int | None:
        """Climb, and give the number of the peak reached; None if it is far too low to matter."""
        end = self._evaluate(position)
        if not end.is_valid:
            return None
        if units is None:
            units = np.sqrt(self._widths * np.linalg.norm(self.peaks[0].geometry.scale, axis=1))
        end = climb(self._evaluate, end, units, tolerance=1e-4)
        if (known := self._known(end)) is not None:
            return known
        if end.value < max(peak.value for peak in self.peaks) - 15 - len(position) / 2:
            return None

        # The climb was a rough one, and may have stopped on the way to a known peak.
        peak = self._peak_near(self._density.coordinates.constrain(end.position))
        if (known := self._known(self._evaluate(peak.geometry.centre))) is not None:
            return known
        self.peaks.append(peak)
        return len(self.peaks) - 1

    def assign(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The number of each draw's peak, given the log density at each.

        The draws are clustered. A wide cluster can span a valley, so each is cut again by the
        nearest known peak. A piece belongs to the peak that its best draw climbs to.
        """
        known = [peak.geometry for peak in self.peaks]
        clusters = fit_mixture(positions).joined(known, share=0.01)
        cluster = clusters.log_terms(positions).argmax(axis=1)
        nearest = self.mixture().log_terms(positions).argmax(axis=1)
        numbers = cluster - (len(clusters.shares) - len(known))
        for own, near in np.unique(np.column_stack([cluster, nearest])[numbers < 0], axis=0):
            members = np.flatnonzero((cluster == own) & (nearest == near))
            best = positions[members[values[members].argmax()]]
            number = self.visit(best, np.linalg.norm(clusters.scales[own], axis=1))
            numbers[members] = near if number is None else number
        return numbers

    def mixture(self) -> Mixture:
        """Laplace's approximation of the whole posterior."""
        shares = np.maximum(laplace_shares(self.peaks), 1e-300)
        return Mixture.of([peak.geometry for peak in self.peaks], shares)

    def weigh(self, draws: KeptDraws) -> xr.Dataset:
        """The ``peaks`` group of a run: those that hold draws, the heaviest first."""
        positions = draws.positions.reshape(-1, draws.positions.shape[-1])
        numbers = self.assign(positions, draws.records["lp"].ravel())
        parameters = self._density.coordinates.constrain(positions)
        found, counts = np.unique(numbers, return_counts=True)
        members = numbers == found[np.argsort(-counts), None]
        by_parameter = ("peak", "parameter")
        return xr.Dataset(
            {
                "share": ("peak", members.mean(axis=1)),
                "share_se": ("peak", _standard_errors(members)),
                "mean": (by_parameter, [parameters[own].mean(axis=0) for own in members]),
                "sd": (by_parameter, [parameters[own].std(axis=0) for own in members]),
            },
            coords={"peak": 1 + np.arange(len(found)), "parameter": self._density.names},
        )

    def _evaluate(self, position: Vector) -> Point:
        self._evaluations += 1
        return self._density.unconstrained(position)

    def _peak_near(self, parameters: Vector) -> Peak:
        geometry = first_geometry(self._density, parameters, self._prior.parameters)
        return Peak(geometry, float(self._evaluate(geometry.centre).value))

    def _known(self, end: Point) -> int | None:
        """The nearest known peak that no valley parts from this point."""
        radii = [np.sum(peak.geometry.whiten(end.position) ** 2) for peak in self.peaks]
        for number in np.argsort(radii).tolist():
            peak = self.peaks[number]
            way = np.linspace(end.position, peak.geometry.centre, 18)[1:-1]
            lowest = np.min(self._density.unconstrained(way).value)
            if lowest > min(end.value, peak.value) - _VALLEY:
                return number
            # Climbs that run into a curved edge of determinacy stop at different places on it.
            is_stuck = np.sum((end.gradient @ peak.geometry.scale) ** 2) > 0.1
            if is_stuck and radii[number] < chdtri(len(end.position), 1e-3):
                return number
        return None


def _far_from_any_better(prior: PriorDraws) -> np.ndarray:
    """The valid draws; first those that lie farthest from any better one.

    Such a draw is likely to be the best of another basin (Preuss, 2010). Distances are in ranks.
    Two in three are from the better half. The third is from the worse, since a narrow peak has
    steep sides, and even the best draw of its basin may be a poor one.
    """
    ranked = sorted((point for point in prior.points if point.is_valid), key=lambda p: -p.value)
    if not ranked:
        return np.empty((0, 0))
    draws = np.array([point.position for point in ranked])
    ranks = draws.argsort(axis=0).argsort(axis=0).astype(float)
    squares = np.sum(ranks**2, axis=1)
    distances = squares[:, None] + squares - 2 * ranks @ ranks.T
    is_better = np.tri(len(ranks), k=-1, dtype=bool)
    distances = np.where(is_better, distances, np.inf).min(axis=1)
    better, worse = (np.argsort(np.argsort(-half)) for half in np.array_split(distances, 2))
    turns = np.concatenate([better, 2 * worse + 1.5])
    return draws[np.argsort(turns)]


def _standard_errors(members: np.ndarray) -> np.ndarray:
    """Of each row's mean, from eight stretches of the draws: as a rule, the groups.

    Eight can agree by chance, so it is at least what the draws' autocorrelation implies.
    """
    means = np.array([part.mean(axis=1) for part in np.array_split(members, 8, axis=1)])
    between = means.std(axis=0, ddof=1) / np.sqrt(len(means))
    within = members.std(axis=1) / np.sqrt(effective_size(1.0 * members.T[None], "mean"))
    return np.fmax(between, within)
