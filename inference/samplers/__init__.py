"""Markov chain samplers, their warm-up, checkpoints and diagnostics."""
