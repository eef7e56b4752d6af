"""Calibrated images as subjects, and back."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_resample import io
from napari_resample.io._relabelling import relabelled

from .._core import Action, Change, Subject, axes
from .._core.subject import Unit, to_physical, upright


def subject_of(image: io.Image) -> Subject:
    """Return an image as an action sees it."""
    ndim = len(image.axes) - (image.axes[-1] in "CS")
    units = [Unit.of(unit) for unit in image.units[:ndim]]
    labels = image.metadata.get("layer_type") == "labels"
    rgba = image.axes[-1] == "S" and image.data.shape[-1] == 4
    return Subject(
        image.name,
        "labels" if labels else "image",
        [image.data],
        axes.letters_of(image.axes[:ndim], units),
        upright(image.scale[:ndim], image.translate[:ndim], units),
        colours=image.axes[ndim:],
        has_alpha=rgba and image.data.dtype.kind in "uf",
        on_screen=False,
        channel_names=image.channel_names,
        metadata=image.metadata,
        details={"source_metadata": image.source_metadata},
    )


def changed(image: io.Image, before: Subject, change: Change) -> io.Image:
    """Return an image after the change of its subject."""
    geometry, ndim = before.geometry | change.geometry, before.ndim
    matrix = geometry["affine"] @ to_physical(geometry)
    scale = np.diag(matrix)[:-1]
    if not np.allclose(matrix[:-1, :-1] / scale, np.eye(ndim), rtol=0, atol=1e-9):
        raise ValueError(
            f"{before} would lie turned or sheared, which a file cannot record"
        )
    after = replace(
        image,
        data=change.arrays[0],
        scale=(*scale, *image.scale[ndim:]),
        translate=(*matrix[:-1, -1], *image.translate[ndim:]),
        units=(*(unit.symbol for unit in geometry["units"]), *image.units[ndim:]),
        levels=(),
    )
    return (
        relabelled(after, change.letters + before.colours) if change.letters else after
    )


def guide(role: str, path: Path) -> Subject:
    """Read the one image of a file that guides an action."""
    images = io.read(path)
    if len(images) > 1:
        raise ValueError(f"{role} needs one image, but {path} holds {len(images)}")
    return replace(subject_of(images[0]), details={"path": str(path), "file": path})


def files_read_by(action: Action[Any]) -> list[Path]:
    """List the files that gave an action an image, or will give it an alignment."""
    given = action.parameters
    guides = (each for each in given.values() if isinstance(each, Subject))
    files = [each.details["file"] for each in guides if "file" in each.details]
    if isinstance(alignment := given.get("alignment"), str | os.PathLike):
        files.append(Path(alignment))
    return files
