"""Monetary policy analysis when the model may be wrong.

The names in ``__init__.pyi`` are the public interface. Each is imported on first use, so that
``tinbergen --help`` does not wait for JAX.
"""

import lazy_loader
import wrapt

# The one thing that importing changes: JAX computes in float64, from the moment that anyone imports
# it. An environment variable would do the same, but child processes would inherit it.
wrapt.register_post_import_hook(lambda jax: jax.config.update("jax_enable_x64", True), "jax")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
