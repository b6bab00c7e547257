"""Moved to ``model``, as ``ModelText``."""

from tinbergen.models.model import ModelText as Source

__all__ = ["Source"]
