from . import align, io, layers, resample

__all__ = ["align", "io", "layers", "resample"]
