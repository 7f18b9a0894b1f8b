import os
os.environ["JAX_ENABLE_X64"] = "1"
__version__ = "0.1.0"
