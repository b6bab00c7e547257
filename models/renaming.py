"""Moved to ``edit``."""

from tinbergen.models.edit import renamed, spare_names

__all__ = ["renamed", "spare_names"]
