"""Moved to ``specs``."""

from tinbergen.models.specs import TERMS, PolicySpec, require

__all__ = ["TERMS", "PolicySpec", "require"]
