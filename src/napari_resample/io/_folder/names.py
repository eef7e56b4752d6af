"""What the numbers and words in the names of a folder's files stand for."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

# The words before a number, for each role. P is a position, and tells images apart.
_LABELS = {
    "T": "timepoint|time|frame|cycle|stack|tp|tm|sk|t",
    "Z": "zstep|slice|plane|pln|z",
    "C": "channel|wavelength|wave|chan|chn|ch|c|w",
    "P": "position|series|scene|site|field|tile|stage|well|fov|fld|pos|xy|s|f|p|m",
}
# Operetta's rows and columns, after which p counts planes.
_ROW_AND_COLUMN = r"(?<![a-z])(r\d+c\d+)(?=f\d)"
_WELL = r"(?<![A-Za-z0-9])([A-P](?: - )?(?:0[1-9]|1\d|2[0-4]))(?![A-Za-z0-9])"
_DYES = (
    r"(?<![a-z0-9])(dapi|hoechst|[em]?[gycrb]fp|fitc|tritc|cy[2-7](?:\.5)?|m?cherry|"
    r"tdtomato|texas ?red|tx ?red|af\d{3}|alexa ?\d{3}|\d{3}nm|bright ?field|bf|dic|phase)"
    r"(?![a-z0-9])"
)
# MetaMorph writes a channel's name, and ImageXpress a unique one, after its number.
_UNIQUE = r"[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}"
_NAMED_WAVE = r"(?<=_w\d)([^_/]+)"
_COUNTER = r"(?:(?<![a-z\d])|(?<=img)|(?<=image))(\d+)(?![a-z\d])"


class Name(NamedTuple):
    """One file's place."""

    #: What its image has in common: wells, positions, and any other words.
    image: tuple[Any, ...]
    #: Its number or word for each of T, C, Z and the counters I, J, K that vary.
    at: dict[str, Any]
    channel_name: str = ""


def natural(text: str) -> tuple[list[Any], str]:
    """Return a key that sorts ``2`` before ``10``."""
    parts = re.split(r"(\d+)", text.casefold())
    return [int(part) if part.isdecimal() else part for part in parts], text


def is_labelled(folder_name: str) -> bool:
    """Tell whether a folder's name gives it a place among others."""
    words = "|".join(_LABELS.values())
    return bool(re.fullmatch(rf"(?i)({words})[-_ ]?\d+|{_WELL}", folder_name))


def differ_in_numbers(stems: Sequence[str]) -> bool:
    """Tell whether names are the same but for a counter, as the parts of a movie are."""
    return len({re.sub(r"[-_ ]?\d+$", "", stem) for stem in stems}) == 1


def understood(stems: Sequence[str]) -> list[Name] | None:
    """Place each file; None if the names say no more than an order."""
    rest = [re.sub(_UNIQUE, "", stem) for stem in stems]
    found: dict[str, list[Any]] = {}
    places: list[list[str]] = []

    def take(pattern: str, flags: int = re.IGNORECASE) -> list[Any]:
        """Cut the last match out of every name, if every name has one."""
        matches: list[Any] = [
            [None, *re.finditer(pattern, name, flags)][-1] for name in rest
        ]
        if not all(matches):
            return []
        rest[:] = [m.string[: m.start()] + "|" + m.string[m.end() :] for m in matches]
        return matches

    def varies(values: Sequence[Any]) -> bool:
        return len(set(values)) > 1

    is_wave = all(re.search(r"_w\d(?!\d*(_|$))", name) for name in rest)
    words = [m[1] for m in take(_NAMED_WAVE)] if is_wave else []
    labels, is_certain = dict(_LABELS), False
    if wells := take(_ROW_AND_COLUMN):
        labels["Z"] += "|p"
        places.append([m[1] for m in wells])
    elif _has_wells(rest):
        places.append([m[1] for m in take(_WELL, 0)])
        is_certain = varies([well[0] for well in places[0]])
    for role, spellings in labels.items():
        for label in spellings.split("|"):
            gap = "[-_ ]?" if len(label) > 1 else ""
            before = list(rest)
            matches = take(rf"(?<![a-z]){label}{gap}(\d+)")
            if not varies(numbers := [int(m[1]) for m in matches]):
                continue
            if role in found:  # a second label for one role only counts
                rest[:] = before
                continue
            is_certain |= len(label) > 1 or role == "Z"
            if role == "P":
                places.append([m[0] for m in matches])
            else:
                found[role] = numbers
    if not words and varies(dyes := [m[1] for m in take(_DYES)]):
        words, is_certain = dyes, True
        found.setdefault("C", dyes)
    places = list(filter(varies, places))
    if not found and not places:
        return None

    def is_ambiguous() -> bool:
        return len(set(zip(*found.values(), *places, strict=True))) < len(stems)

    counters: list[list[int]] = []
    while is_ambiguous() and (matches := take(_COUNTER)):
        counters += filter(varies, [[int(m[1]) for m in matches]])
        if len(set(zip(*found.values(), *places, *counters, strict=True))) == len(
            stems
        ):
            break
    found |= dict(zip("IJK", reversed(counters), strict=False))
    if is_ambiguous():
        places.insert(
            0, [re.sub(r"[-_ |/]*\|[-_ |/]*", " ", name).strip() for name in rest]
        )
    if is_ambiguous() or not (is_certain or len(found) + len(places) > 1):
        return None
    return [
        Name(
            tuple(place[index] for place in places),
            {role: found[role][index] for role in "TIJKCZ" if role in found},
            words[index] if words and "C" in found else "",
        )
        for index in range(len(stems))
    ]


def _has_wells(names: Sequence[str]) -> bool:
    """Tell wells from the likes of C01 for a channel."""
    wells = [re.findall(_WELL, name) for name in names]
    if not all(wells):
        return False
    rows = {each[-1][0] for each in wells}
    has_channels = re.search(r"(?i)(?<![a-z])(w|ch|channel)\d", names[0])
    return rows != {"C"} or bool(has_channels)
