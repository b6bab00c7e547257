"""Targets: the densities that a model or its DSGE-VAR gives to data."""
