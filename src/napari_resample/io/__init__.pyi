from ._files import read, write
from ._image import Image

__all__ = ["Image", "read", "write"]
