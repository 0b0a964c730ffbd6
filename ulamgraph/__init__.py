"""Ulam networks of chaotic maps and of data: build, store, analyse.

The names in ``__all__`` are the public API, and every submodule is private. ``__init__.pyi`` lists
them. Each is imported on first use, so that the command line starts without NumPy, SciPy or Numba.
"""

import lazy_loader as _lazy_loader

from ulamgraph import caches as _caches
from ulamgraph.version import VERSION

__version__ = VERSION
_caches.provide_for_matplotlib()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
