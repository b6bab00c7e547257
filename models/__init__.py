"""Models, their priors and declarations, and the densities that they give to data."""

import tinbergen.numerics  # noqa: F401  (selects float64 before any array is made)
