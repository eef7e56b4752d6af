"""Parting the layers that are ticked into movies, each of which is aligned on its own."""

from collections.abc import Iterable

from napari.layers import Image, Layer

from napari_resample.layers import _history, _recordings
from napari_resample.layers._state import with_linked

Movie = list[Layer]


def is_stack(layer: Layer) -> bool:
    """Tell whether motion can be measured on a layer."""
    return isinstance(layer, Image) and layer.ndim >= 3


def stacks(layers: list[Layer], every: Iterable[Layer]) -> list[Movie]:
    """Part the stacks among some layers by their recordings."""
    movies: list[Movie] = []
    for layer in filter(is_stack, layers):
        if home := _home(layer, movies, every):
            home.append(layer)
        else:
            movies.append([layer])
    return movies


def whole(layers: list[Layer], every: Iterable[Layer]) -> list[Movie]:
    """Give each other layer to the stack that it belongs to, or is named after."""
    movies = stacks(layers, every)
    by_name = sorted(movies, key=lambda movie: -len(movie[0].name))
    for layer in (each for each in layers if not is_stack(each)):
        named_after = (m for m in by_name if layer.name.startswith(m[0].name))
        home = _home(layer, movies, every) or next(named_after, None)
        if home is None and movies[1:] and layer.ndim > 2:
            raise ValueError(
                f"Which movie does {layer.name!r} belong to? Begin its name with the "
                "movie's, or align one movie at a time"
            )
        (home or movies[0]).append(layer)
    return movies


def _home(layer: Layer, movies: list[Movie], every: Iterable[Layer]) -> Movie | None:
    with_it = {*_recordings.recording(layer, every), *with_linked([layer])}
    if not is_stack(layer):
        with_it.update(_history.aligned_with(_history.aligned(layer), every))
    return next((movie for movie in movies if with_it & set(movie)), None)
