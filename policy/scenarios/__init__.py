"""Scenarios: how the economy moves under another rule when the model may be wrong."""
