"""Arrays in, arrays out: matrix equations, the filter, the smoother and batching."""
