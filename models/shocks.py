"""Moved to ``model``."""

from tinbergen.models.model import correlation_name, scale_columns, stderr_name, with_stderr

__all__ = ["correlation_name", "scale_columns", "stderr_name", "with_stderr"]
