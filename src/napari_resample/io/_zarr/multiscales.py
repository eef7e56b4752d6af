"""The attribute "multiscales": where the levels of an image lie."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import ValidationError
from yaozarrs import v05

from .._image import Image
from . import axes
from .pyramid import Pyramid

TRANSFORMS = "coordinateTransformations"
#: The keys that `compose` writes, or takes from the store that is replaced.
STANDARD = (
    "version", "name", "axes", "datasets", "type", "metadata", "coordinateSystems",
    TRANSFORMS,
)  # fmt: skip


def placement(
    multiscale: dict[str, Any], ndim: int, name: str
) -> tuple[list[float], list[float]]:
    """Compose the finest level's transform with the one that all levels share."""
    scale, translate = np.ones(ndim), np.zeros(ndim)
    ignored = list(further(multiscale))
    for fields in _own_steps(multiscale):
        try:
            factors, offsets = _parsed(fields)
            scale, translate = scale * factors, translate * factors + offsets
        except ValueError:
            ignored.append(fields)
    for fields in ignored:
        warnings.warn(f"{name}: ignored the transformation {fields}", stacklevel=2)
    return scale.tolist(), translate.tolist()


def further(multiscale: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the transformations of 0.6 to further systems, with units of their own."""
    listed = multiscale.get(TRANSFORMS) if "coordinateSystems" in multiscale else None
    return list(listed or ())


def not_understood(multiscale: dict[str, Any]) -> Iterator[str]:
    """Name the types of the image's own transformations that `placement` ignores."""
    for fields in _own_steps(multiscale):
        try:
            _parsed(fields)
        except ValueError:
            yield str(fields.get("type"))


def _own_steps(multiscale: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for dataset in multiscale.get("datasets", ())[:1]:
        yield from _steps(dataset.get(TRANSFORMS))
    if "coordinateSystems" not in multiscale:
        yield from _steps(multiscale.get(TRANSFORMS))


def _steps(transforms: Any) -> Iterator[dict[str, Any]]:
    for fields in transforms or ():
        is_sequence = fields.get("type") == "sequence"
        yield from _steps(fields.get("transformations")) if is_sequence else [fields]


def _parsed(fields: dict[str, Any]) -> tuple[Any, Any]:
    """Return the factors and the offsets of a step, or raise `ValueError`."""
    own = {k: fields[k] for k in ("type", "scale", "translation") if k in fields}
    try:
        if fields.get("type") == "identity":
            return 1, 0
        if fields.get("type") == "translation":
            return 1, np.array(v05.TranslationTransformation(**own).translation)
        factors = np.array(v05.ScaleTransformation(**own).scale)
    except ValidationError as error:
        raise ValueError(fields) from error
    # Some writers give a step of 0 to an axis that has none.
    return np.where(factors == 0, 1, factors), 0


def compose(
    image: Image,
    described: list[axes.Axis],
    pyramid: Pyramid,
    kernel: str,
    model: dict[str, Any] | None,
) -> dict[str, Any]:
    """Describe a pyramid; as 0.6 does if given the `model` of a store of that version."""
    datasets = [
        {"path": path, TRANSFORMS: _transforms(image, shape)}
        for path, shape in zip(pyramid.paths, pyramid.shapes, strict=True)
    ]
    fields: dict[str, Any] = {"name": image.name} if image.name else {}
    fields |= {
        "type": kernel,
        "metadata": {"method": "napari_resample.resample.resize"},
    }
    if model is None:
        return fields | {"axes": described, "datasets": datasets}
    system = axes.intrinsic_system(model) or {"name": "physical"}
    others = [s for s in model.get("coordinateSystems", ()) if s != system]
    # The drafts of 0.6 gave these as plain names.
    first = (model.get("datasets") or [{}])[0].get(TRANSFORMS) or [{}]
    by_name = isinstance(first[-1].get("output"), str)
    for dataset in datasets:
        ends: dict[str, Any]
        ends = {"input": {"path": dataset["path"]}, "output": {"name": system["name"]}}
        if by_name:
            ends = {"input": dataset["path"], "output": system["name"]}
        steps = {"type": "sequence", "transformations": dataset[TRANSFORMS]}
        dataset[TRANSFORMS] = [steps | ends]
    systems = list(model.get("coordinateSystems") or [system])
    systems = [s if s in others else s | {"axes": described} for s in systems]
    fields |= {"coordinateSystems": systems, "datasets": datasets}
    return fields | ({TRANSFORMS: kept} if (kept := further(model)) else {})


def _transforms(image: Image, shape: tuple[int, ...]) -> list[dict[str, Any]]:
    """Place a level so that its outer edges are those of the image."""
    scale = np.multiply(image.scale, np.divide(image.data.shape, shape))
    origin = image.translate + (scale - image.scale) / 2
    return [
        {"type": "scale", "scale": scale.tolist()},
        {"type": "translation", "translation": origin.tolist()},
    ]
