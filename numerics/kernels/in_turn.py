"""Moved."""

from tinbergen.numerics.kernels.kernel import in_turn as in_turn
