"""Each edit in a file of its own, on calibrated data, and recipes that replay them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
