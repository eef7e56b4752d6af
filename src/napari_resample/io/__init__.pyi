from ._files import read as read
from ._files import write as write
from ._image import Image as Image
