"""Moved to ``workflow``."""

from importlib import import_module

report = import_module("tinbergen.workflow").report
