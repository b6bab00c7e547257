"""Runs: the results of an estimation, in ArviZ's layout."""
