"""Moved."""

from tinbergen.models.solved import solve as solve
from tinbergen.models.targets import densities_at_start
from tinbergen.models.targets import log_likelihood as log_likelihood

density = densities_at_start
