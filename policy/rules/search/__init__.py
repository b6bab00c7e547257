"""The search for the best coefficients of a simple rule."""
