"""Fish stock assessment with exact derivatives, fast bootstraps and quota risk.

Importing this package switches JAX to 64-bit floats.
"""

import os
import sys

import lazy_loader

from jaxstock._base import installation  # noqa: F401 (it stamps the source first)

__version__ = "0.1.0"

# JAX takes a second to import, and `jaxstock --help` and `check` do not need it.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# The exports are listed in __init__.pyi, which type checkers and editors read too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
