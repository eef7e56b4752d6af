"""Interpolation kernels.

Wherever a function takes ``kernel=``, it accepts one of `names` or an instance of one
of these classes.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
