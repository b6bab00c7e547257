"""Arrays in, arrays out: matrix equations, the filter, the smoother and batching."""

from tinbergen.numerics import runtime

runtime.configure()
