"""A list of edits that can be stored, and made again on other images."""

import json
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from napari_resample import _atomic, _notices, _record, io

from .._core import Action, Subject, axes
from .._core.subject import Unit
from . import checks, entries, images, steps, values

_SCRIPT = '''"""Run as: python this_script.py IN OUT"""

import sys

from napari_resample import actions, io

{constants}recipe = (
    actions.Recipe()
{steps})

if __name__ == "__main__" and len(sys.argv) > 1:
    source, target = sys.argv[1:]
    io.write(target, recipe.apply(io.read(source)), overwrite=False)
'''
_LONGEST_IN_LINE = 60


class Recipe:
    """Edits to make on any image, in order. `load` takes them from an earlier result.

    Steps that measure, such as ``align``, measure each image afresh. Consecutive moves
    are sampled once, and a lazy image stays lazy.

    Examples
    --------
    >>> from napari_resample import actions, io
    >>> recipe = actions.Recipe().then("rotate", angle=90, resize=True)
    >>> recipe.apply(io.Image([[1, 2, 3], [4, 5, 6]])).data.tolist()
    [[3, 6], [2, 5], [1, 4]]
    """

    def __init__(self) -> None:
        self._actions: tuple[Action[Any], ...] = ()

    def __len__(self) -> int:
        return len(self._actions)

    def __repr__(self) -> str:
        return f"<Recipe: {', '.join(each.name for each in self._actions) or 'empty'}>"

    @classmethod
    def load(cls, source: Any) -> "Recipe":
        """Read a recipe, or the record of edits of something that carries one.

        Parameters
        ----------
        source : path-like, Image, layer or list
            A ``.json`` file, an image file, an `io.Image`, a napari layer, or the list
            in their ``metadata["resample"]``.

        Returns
        -------
        Recipe

        Raises
        ------
        ValueError
            If a step cannot be replayed. The message names it.

        Examples
        --------
        >>> Recipe.load(Recipe().then("shift", shift=1).apply(io.Image([[1, 2]])))
        <Recipe: shift>
        """
        record, carrier = _record_of(source)
        recipe = cls()
        for number, entry in enumerate(record, 1):
            with _naming(
                number, entry.get("name") if isinstance(entry, dict) else entry
            ):
                recipe._actions += (entries.action_of(entry, carrier),)
            if caveat := entries.caveat(entry):
                _notices.warn(f"step {number} ({entry['name']}): {caveat}")
        return recipe

    def then(self, name: str, /, **parameters: Any) -> "Recipe":
        """Return this recipe with one more step.

        Parameters
        ----------
        name : str
            That of a function of `layers`, such as ``"align"``.
        **parameters
            Its arguments but the layer, with an `io.Image` for any other layer.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> Recipe().then("align", crop=True).then("rescale", scale=0.5)
        <Recipe: align, rescale>
        """
        longer = Recipe()
        with _naming(len(self) + 1, name):
            action = entries.built(entries.action_named(name), parameters)
        longer._actions = (*self._actions, action)
        return longer

    def apply(self, images: Any) -> Any:
        """Make the edits, and add them to each image's record.

        Parameters
        ----------
        images : Image or sequence of Image
            As `io.read` returns them. They are not changed.

        Returns
        -------
        Image or list of Image

        Examples
        --------
        >>> Recipe().then("rescale", scale=2).apply(io.Image([[7, 7]])).scale
        (0.5, 0.5)
        """
        given = list(images) if isinstance(images, list | tuple) else [images]
        if not all(isinstance(each, io.Image) for each in given):
            raise TypeError("images must be io.Image objects, which know their axes")
        results = [each.after for each in steps.edited(given, self._actions)]
        return results if isinstance(images, list | tuple) else results[0]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the recipe as JSON, with any region, landmarks or reference in it.

        Parameters
        ----------
        path : path-like
            It ends in ``.json``.
        overwrite : bool
            If false, an existing file raises `FileExistsError`.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Recipe().then("align").save(f"{folder}/still.json")
        ...     Recipe.load(f"{folder}/still.json")
        <Recipe: align>
        """
        if Path(path).suffix.lower() != ".json":
            raise ValueError(f"path must end in .json, not {os.fspath(path)}")
        lines = ",\n".join(f"  {json.dumps(step)}" for step in self._steps())
        with _atomic.replacing(path, overwrite=overwrite) as temporary:
            temporary.write_text(f"[\n{lines}\n]\n", encoding="utf-8")

    def to_python(self) -> str:
        """Return a script that makes the same recipe, and runs it on a file.

        Returns
        -------
        str

        Examples
        --------
        >>> print(Recipe().then("rotate", angle=12).to_python().splitlines()[8])
            .then("rotate", angle=12)
        """
        constants, lines = [], []
        for number, step in enumerate(self._steps(), 1):
            kind = type(self._actions[number - 1])
            defaults = {each.name: values.packed(each.default) for each in fields(kind)}
            words = [f'"{step["name"]}"']
            for name, value in step["parameters"].items():
                if value == defaults[name]:
                    continue
                if len(text := repr(value)) > _LONGEST_IN_LINE:
                    constants.append(f"{name.upper()}_{number} = {text}\n\n")
                    text = f"{name.upper()}_{number}"
                words.append(f"{name}={text}")
            lines.append(f"    .then({', '.join(words)})\n")
        return _SCRIPT.format(constants="".join(constants), steps="".join(lines))

    def _steps(self) -> list[dict[str, Any]]:
        """Return the entries, unless one could not be read again."""
        listed = list(map(entries.step_of, self._actions))
        for number, entry in enumerate(listed, 1):
            with _naming(number, entry["name"]):
                entries.action_of(entry)
        return listed


@contextmanager
def _naming(number: int, name: object) -> Iterator[None]:
    try:
        yield
    except (
        ValueError,
        TypeError,
        LookupError,
        SyntaxError,
        AttributeError,
        zlib.error,
    ) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"step {number} ({str(name)[:40]}): {cause}") from error


def _record_of(source: Any) -> tuple[Sequence[Any], Subject | None]:
    """Return a record, and what carries it."""
    carrier, name = None, getattr(source, "name", "the list")
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        source = _read(Path(source))
    if isinstance(source, list | tuple) and source and isinstance(source[0], io.Image):
        records = [each.metadata.get(_record.KEY) for each in source]
        edits = [[e.get("name") for e in _record.entries_of(each)] for each in records]
        source = source[edits.index(max(edits, key=len))]
        if len({str(names) for names in edits if names}) > 1:
            _notices.warn(
                f"the images of {name} were edited differently; taking {source.name}"
            )
    if isinstance(source, io.Image):
        carrier = images.subject_of(source)
    elif hasattr(source, "axis_labels"):
        letters = axes.letters_of(source.axis_labels, [*map(Unit.of, source.units)])
        carrier = Subject(name, "points", [], letters, {})
    record = source.metadata.get(_record.KEY, []) if carrier else source
    if not isinstance(record, list | tuple):
        raise ValueError(f"{name} is no recipe: that is a list of steps, in [ ]")
    if not record:
        raise ValueError(f"{name} has no record of edits")
    return record, carrier


def _read(path: Path) -> Any:
    if path.suffix.lower() != ".json":
        return io.read(path, lazy=True)
    try:
        return json.loads(path.read_bytes(), object_pairs_hook=checks.without_repeats)
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(
            f"{path} is no recipe, since it is not JSON: {error}"
        ) from error
    except ValueError as error:
        raise ValueError(f"{path} is no recipe: {error}") from error
