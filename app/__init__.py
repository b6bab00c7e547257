"""Monetary policy analysis when the model may be wrong."""
