"""All that we use of napari's private names, which any release may take away."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from importlib import import_module, metadata
from typing import Any, TypeVar, cast

from napari.layers import Labels, Layer

T = TypeVar("T")

_LINKS = "napari.layers.utils._link_layers"


def unwrap(proxy: T) -> T:
    """Return the real object behind the proxies that napari hands to plugins."""
    return cast(T, getattr(proxy, "__wrapped__", proxy))


def linked_to(layers: list[Layer]) -> set[Layer]:
    """Return the layers that are linked to any of these."""
    return set(_found(_LINKS, "get_linked_layers")(*layers))


@contextmanager
def links_paused(emitter: Any) -> Iterator[None]:
    """Keep napari from copying an attribute to linked layers, which get their own."""
    with ExitStack() as stack:
        for callback in emitter.callbacks:
            if getattr(callback, "__module__", None) == _LINKS:
                stack.enter_context(emitter.blocker(callback))
        yield


def read_from(path: str, plugin: str) -> AbstractContextManager[None]:
    """Give the layers that are made in a block their source."""
    try:
        source = _found("napari.layers._source", "layer_source")
    except RuntimeError as error:
        warnings.warn(f"The layers will not know their file: {error}", stacklevel=2)
        return nullcontext()
    return cast(AbstractContextManager[None], source(path=path, reader_plugin=plugin))


def forget_strokes(layer: Labels) -> None:
    """Clear napari's own history of painting."""
    _found(layer, "_reset_history")()


def has_strokes(layer: Labels, direction: str) -> bool:
    """Tell whether napari has painting to "undo" or to "redo"."""
    return bool(_found(layer, f"_{direction}_history"))


def slice_of(layer: Layer) -> tuple[list[int], list[float]]:
    """Return the axes that are displayed, and the index along the others."""
    displayed, point = _found(layer, "_slice_input.displayed"), "_data_slice.point"
    return list(displayed), list(_found(layer, point))


def _found(owner: Any, path: str) -> Any:
    try:
        thing = import_module(owner) if isinstance(owner, str) else owner
        for name in path.split("."):
            thing = getattr(thing, name)
    except (ImportError, AttributeError) as error:
        raise RuntimeError(
            f"napari {metadata.version('napari')} no longer has {path}, which "
            "napari-resample needs; update napari-resample, or install napari 0.9"
        ) from error
    return thing
