from ._image import Image as Image
