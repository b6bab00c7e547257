"""The bundled models: ordinary .mod files that Dynare also runs."""
