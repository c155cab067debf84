"""Exact optimal transport for problems whose cost matrix does not fit in memory.

The public names are declared once, in `__init__.pyi`, where type checkers see them. They load on
first use, so that the command line and the job supervisor start without NumPy or Numba.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
