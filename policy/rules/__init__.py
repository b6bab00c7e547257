"""Designing a rule: one rule in several models, its optimisation, and what a committee asks."""
