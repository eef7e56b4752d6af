"""OME-TIFF as other software writes it."""

import numpy as np
import tifffile


def document(body, identity=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {identity}>'
        f"{body}</OME>"
    )


def write_set(folder, stem, values):
    """Write a movie with a file for each frame, and return the files."""
    paths = [folder / f"{stem}{n}.ome.tif" for n in range(len(values))]
    ids = [f"urn:uuid:{ord(stem[0]):08x}-0000-0000-0000-{n:012x}" for n in range(9)]
    links = "".join(
        f'<TiffData FirstT="{n}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{path.name}">{ids[n]}</UUID></TiffData>'
        for n, path in enumerate(paths)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
        f'SizeX="16" SizeY="16" SizeZ="1" SizeC="1" SizeT="{len(values)}">'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{links}</Pixels></Image>'
    )
    for path, value, own in zip(paths, values, ids, strict=False):
        xml = document(image, f'UUID="{own}"')
        pixels = np.full((16, 16), value, np.uint8)
        tifffile.imwrite(path, pixels, description=xml, metadata=None)
    return paths
