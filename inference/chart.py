"""Coordinates that are bent until a skewed posterior looks normal in them.

A log or a logit removes a bound but leaves one side of the posterior steep, where trajectories
diverge, and it curves a ridge that was straight in the parameters. So each unconstrained coordinate
``u`` is bent once more, by the skewing half of the sinh-arcsinh map (Jones and Pewsey, 2009):

    u = pivot + width (v cosh a + (sqrt(k^2 + v^2) - k) sinh a),    v = centre + scale z

The slope goes from ``exp(-a)`` far below the pivot to ``exp(a)`` far above it.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from tinbergen.inference.density import Geometry, Matrix, Positions
from tinbergen.numerics.minimise import Point, Vector

_K = 2.0  # in standard deviations: the reach of the bend


class Bends(NamedTuple):
    """The map from ``v`` to a position. ``skew`` is ``a``; zero leaves a coordinate straight."""

    pivot: Vector
    width: Vector
    skew: Vector

    def position(self, v: Positions, xp: ModuleType = np) -> Positions:
        bent = v * xp.cosh(self.skew) + (xp.sqrt(_K**2 + v**2) - _K) * xp.sinh(self.skew)
        return self.pivot + self.width * bent

    def slopes(self, v: Positions, xp: ModuleType = np) -> Positions:
        """The derivative of each coordinate of the position by its own ``v``."""
        return self.width * (xp.cosh(self.skew) + v / xp.sqrt(_K**2 + v**2) * xp.sinh(self.skew))

    def straighten(self, points: Point) -> Point:
        """Positions with their log density and its gradient, as the same of ``v``."""
        bent = (points.position - self.pivot) / self.width
        v = _K * np.sinh(np.arcsinh(bent / _K + np.sinh(self.skew)) - self.skew)
        slopes = self.slopes(v)
        curvatures = self.width * np.sinh(self.skew) * _K**2 / (_K**2 + v**2) ** 1.5
        value = points.value + np.log(slopes).sum(axis=-1)
        return Point(v, value, points.gradient * slopes + curvatures / slopes)


class Chart(NamedTuple):
    """The map from a chain's ``z``, which is roughly standard normal, to a position."""

    bends: Bends
    centre: Vector
    scale: Matrix

    @classmethod
    def straight(cls, geometry: Geometry) -> "Chart":
        """The same map as the geometry's."""
        width, zeros = np.linalg.norm(geometry.scale, axis=1), np.zeros(len(geometry.centre))
        return cls(Bends(geometry.centre, width, zeros), zeros, geometry.scale / width[:, None])

    @property
    def normal(self) -> Geometry:
        """From ``z`` to ``v``."""
        return Geometry(self.centre, self.scale)

    def position(self, z: Positions, xp: ModuleType = np) -> Positions:
        return self.bends.position(self.normal.position(z), xp)

    def log_jacobian(self, z: Positions, xp: ModuleType = np) -> Positions:
        """Of the position by ``z``, but for a constant."""
        return xp.log(self.bends.slopes(self.normal.position(z), xp)).sum(axis=-1)

    def whiten(self, points: Point) -> Point:
        """Positions with their log density and its gradient, as the same of ``z``."""
        v, value, gradient = self.bends.straighten(points)
        return Point(self.normal.whiten(v), value, gradient @ self.scale)
