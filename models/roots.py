"""Moved."""

from tinbergen.models.solved import effort_for as effort_for
from tinbergen.models.solved import has_unit_root as has_unit_root
