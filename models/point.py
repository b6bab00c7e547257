"""Moved."""

from tinbergen.models.solved import solve as solve
from tinbergen.models.targets import densities_at_start

density = densities_at_start
