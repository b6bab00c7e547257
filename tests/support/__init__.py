"""Helpers and stored reference values that several test modules share."""
