"""Which parameters of a pattern-forming PDE made this pattern? Ask `jaxcil.infer(model, data)`."""

import importlib.metadata as _metadata

import lazy_loader as _lazy

__version__ = _metadata.version("jaxcil")

# The names in __init__.pyi are imported on first use, so that `jaxcil --help` need not load JAX.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
