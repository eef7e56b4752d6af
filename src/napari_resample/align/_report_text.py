"""Drawing a name in any script, with whatever fonts the machine has."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from napari_resample._wording import escaped, printable

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

# Matplotlib brings this font along.
_USUAL = "DejaVu Sans"


def drawable(text: str, weight: str) -> tuple[str, FontProperties]:
    """Return a text and fonts for it. A character that no font has becomes its escape."""
    from matplotlib.font_manager import FontProperties

    text = printable(text)
    families = {character: _family_with(character, weight) for character in text}
    if set(families.values()) - {_USUAL, None} and weight != "normal":
        # Few of the other fonts have a bold face.
        return drawable(text, "normal")
    shown = "".join(each if families[each] else escaped(each) for each in text)
    needed = dict.fromkeys([_USUAL, *filter(None, families.values())])
    return shown, FontProperties(family=list(needed), weight=weight)


@cache
def _family_with(character: str, weight: str) -> str | None:
    from matplotlib import font_manager

    def has_it(path: str) -> bool:
        try:
            return bool(font_manager.get_font(path).get_char_index(ord(character)))
        except (OSError, RuntimeError):  # removed or damaged since it was listed
            return False

    def face(family: str, weight: str) -> str:
        return font_manager.findfont(
            font_manager.FontProperties(family=[family], weight=weight)
        )

    if has_it(face(_USUAL, weight)):
        return _USUAL
    regular = {
        each.name
        for each in font_manager.fontManager.ttflist
        if (each.weight, each.style) == (400, "normal") and has_it(each.fname)
    }
    # That one has a box for every character.
    real = (
        name for name in sorted(regular) if "LastResort" not in name.replace(" ", "")
    )
    return next((name for name in real if has_it(face(name, "normal"))), None)
