"""The reader of Dynare's .mod language."""
