"""Optimisers, samplers, evidence and saved runs, written once for any target."""
