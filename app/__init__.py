"""Monetary policy analysis when the model may be wrong.

The names in ``__init__.pyi`` are the public interface. Each is imported on first use, so that
``tinbergen --help`` does not wait for JAX.
"""

import os
import sys
import warnings

import lazy_loader

# Arrays that the user makes before the first of those imports must be float64 too.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# NumPyro imports tqdm, which complains in a notebook of widgets that tinbergen does not use.
warnings.filterwarnings("ignore", "IProgress not found")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
