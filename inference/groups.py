"""Moved to ``runs.groups``."""

from tinbergen.inference.runs.groups import point_groups

__all__ = ["point_groups"]
