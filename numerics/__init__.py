"""Arrays in, arrays out: matrix equations, the filter, the smoother and batching."""

import jax

jax.config.update("jax_enable_x64", True)
