"""What each axis is, for every front end.

An axis has the letter that its file, its label or its unit gives it. The last two are
otherwise Y and X. One that is still unnamed is whatever an action needs: frames for an
alignment or a clip, planes for a volume. Where an action could do without it, a file's
sequence (I, Q) is left alone, and an axis with no label at all counts as space.
"""

import operator
import re
from collections.abc import Sequence
from typing import Any, cast

from napari_resample import _notices
from napari_resample._wording import option

from .subject import BARE, Subject, Unit

Axes = int | str | Sequence[int | str]

_WORDS = {"time": "T", "frame": "T", "channel": "C", "channels": "C"}
_WORDS |= {"depth": "Z", "plane": "Z"}
_MOST_CHANNELS = 7
_MEANINGS = {"T": "time", "Z": "depth, or planes", "C": "channels"}


def letters_of(labels: Sequence[str], units: Sequence[Unit]) -> str:
    """Give a letter to each axis, from its label, its unit and its place."""
    words = [str(label).strip().lower() for label in labels]
    singles = "abcdefghijklmnopqrstuvwxyz" if {"y", "x"} <= set(words) else "tczyx"
    letters = [
        _WORDS.get(word, word.upper() if len(word) == 1 and word in singles else BARE)
        for word in words
    ]
    for axis, unit in enumerate(units):
        if letters[axis] in letters[:axis]:
            letters[axis] = (
                "Q" if letters[axis] in "TC" and "Q" not in letters else BARE
            )
        wanted = {"[time]": "T", "[length]": "Z" * (letters[axis] != BARE)}.get(
            unit.kind
        )
        if wanted and letters[axis] not in "TCZYXS" and wanted not in letters:
            letters[axis] = wanted
    for axis, letter in zip(range(len(letters))[::-1], "XY", strict=False):
        if letters[axis] == BARE and letter not in letters:
            letters[axis] = letter
    return "".join(letters)


def unnamed(letters: str) -> list[int]:
    """List the axes of unknown meaning."""
    return [axis for axis, letter in enumerate(letters) if letter not in "TCZYXS"]


def counted(subject: Subject) -> list[int]:
    """List the axes that numbers count."""
    hidden = "" if subject.on_screen else "CS"
    return [a for a, letter in enumerate(subject.letters) if letter not in hidden]


def spatial(subject: Subject) -> tuple[int, ...]:
    """List the axes of space. A Z of one plane is none."""
    units = subject.geometry["units"]
    return tuple(
        axis
        for axis, letter in enumerate(subject.letters)
        if letter in "ZYX" + BARE
        and units[axis].kind != "[time]"
        and not (letter == "Z" and subject.has_pixels and subject.shape[axis] == 1)
    )


def find(subject: Subject, letter: str, otherwise: int | None = None) -> int:
    """Return the axis of a letter, or else the unnamed one.

    On screen, where neither settles it, the axis `otherwise` is taken.
    """
    if letter in subject.letters:
        return subject.letters.index(letter)
    if letter in "TZ" and len(spare := unnamed(subject.letters)) == 1:
        return spare[0]
    if subject.on_screen and otherwise is not None:
        return otherwise % subject.ndim
    raise ValueError(
        f"{subject} has no axis of {_MEANINGS.get(letter, letter)}; if it is "
        f"mislabelled, {_advice(subject)} with a {letter}"
    )


def renamed(subject: Subject, taken: dict[int, str]) -> str:
    """Return the letters, with each sequence named as what it was taken for."""
    return "".join(
        letter if letter in "TCZYXS" + BARE else taken.get(axis, letter)
        for axis, letter in enumerate(subject.letters)
    )


def named(subject: Subject, axes: Axes) -> tuple[int, ...]:
    """Return distinct axes, from numbers or letters."""
    listed = list(axes) if hasattr(axes, "__iter__") else [cast(Any, axes)]
    numbers, found = counted(subject), []
    for axis in listed:
        if isinstance(axis, str) and re.fullmatch("[A-Z]", axis):
            found.append(find(subject, axis))
        elif not hasattr(axis, "__index__"):
            raise TypeError(
                f"axes takes whole numbers or capital letters, not {axes!r}"
            )
        elif -len(numbers) <= operator.index(cast(Any, axis)) < len(numbers):
            found.append(numbers[cast(int, axis)])
    if not found or len(set(found)) < len(listed):
        raise ValueError(
            f"axes must be different ones of the {len(numbers)} axes of {subject}, "
            f"not {axes!r}"
        )
    return tuple(found)


def for_values(
    count: int, name: str, axes: Axes | None, subject: Subject
) -> tuple[int, ...]:
    """Return the `count` axes that argument `name` is for: by default the last."""
    found = tuple(counted(subject)[-count:]) if axes is None else named(subject, axes)
    if len(found) != count:
        many = ", which is too many" * (axes is None)
        raise ValueError(
            f"{name} has {count} values for {len(found)} axes of {subject}{many}"
        )
    return found


def numbered(subject: Subject, axes: Sequence[int]) -> list[int | str]:
    """Return axes as the record shows them: by the numbers that count them."""
    numbers = counted(subject)
    return [numbers.index(a) if a in numbers else subject.letters[a] for a in axes]


def portable(subject: Subject, axes: Sequence[int]) -> list[int | str]:
    """Return axes as other data can take them: by letter, or else counted from the end."""
    numbers, spare = counted(subject), unnamed(subject.letters)
    return [
        numbers.index(a) - len(numbers) if a in spare else subject.letters[a]
        for a in axes
    ]


def of_frames(letters: str) -> int | None:
    """Return the axis of time, or else the first before the planes but for channels."""
    leading = [a for a, letter in enumerate(letters[:-2]) if letter not in "CS"]
    return letters.index("T") if "T" in letters else next(iter(leading), None)


def guessed(letters: str, shape: Sequence[int] = ()) -> str:
    """Name what is unnamed as frames, then planes, then channels; "" if it cannot be."""
    axes = unnamed(letters)
    spare = [a for a in ("TZC" if len(axes) < 3 else "TCZ") if a not in letters]
    names = dict(zip(axes, spare, strict=False))
    guess = "".join(names.get(a, x) for a, x in enumerate(letters))
    if "C" not in letters and is_shallow(letters, guess, shape):
        # Channels that are taken for planes would be mixed. The reverse does no harm.
        swapped = guess.translate(str.maketrans("ZC", "CZ"))
        guess = guess if is_shallow(letters, swapped, shape) else swapped
    return guess if len(axes) <= len(spare) else ""


def is_shallow(letters: str, guess: str, shape: Sequence[int]) -> bool:
    """Tell whether a guess takes for depth an axis that may as well hold channels."""
    axis = guess.find("Z")
    is_guess = bool(shape) and axis >= 0 and "Z" not in letters
    return is_guess and shape[axis] <= _MOST_CHANNELS


def of_series(subject: Subject, given: str | None, *, volumes: bool = False) -> str:
    """Return a letter for each axis of a series of frames, or of known `volumes`."""
    if given is None:
        shape = subject.shape if subject.has_pixels and not volumes else ()
        letters = guessed(subject.letters, shape)
        count = len(unnamed(subject.letters))
        if not letters or (count and "T" in subject.letters and not subject.on_screen):
            raise ValueError(
                f"cannot tell what the axes of {subject} are; {_advice(subject)}, such "
                "as TCYX"
            )
        if count > 1 and not subject.on_screen:
            _notices.warn(
                f"{subject.name} does not name its axes; taking shape {subject.shape} as "
                f"{letters}. Pass {option('axes')} if that is wrong"
            )
        return letters
    letters, numbers = given.upper(), counted(subject)
    if len(letters) == len(numbers) < subject.ndim and not set(letters) & set("CS"):
        names = dict(zip(numbers, letters, strict=True))
        return "".join(names.get(a, x) for a, x in enumerate(subject.letters))
    if len(letters) == subject.ndim + 1 and subject.colours and letters[-1] in "CS":
        return letters[:-1]
    if len(letters) != subject.ndim:
        raise ValueError(
            f"axes must have a letter for each of the {subject.ndim} axes of {subject}, "
            f"with one for the frames as in 'TYX', not {given!r}"
        )
    return letters


def channel_called(subject: Subject, name: str) -> int | None:
    """Return the index of a file's channel, from its name or that of its layer."""
    name = re.sub(r" \[\d+\]$", "", name)
    for index, own in enumerate(subject.channel_names):
        if own and (name == own or name.endswith(f" {own}")):
            return index
    match = re.search(r"channel (\d+)$", name)
    count = subject.shape[subject.letters.index("C")] if "C" in subject.letters else 0
    return int(match[1]) if match and int(match[1]) < count else None


def _advice(subject: Subject) -> str:
    return "give axes or axis labels" if subject.on_screen else f"pass {option('axes')}"
