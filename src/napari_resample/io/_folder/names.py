"""What the numbers and words in the names of a folder's files stand for."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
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
_NUMBERED_WELL = r"(?<![A-Za-z])W\d{4,}"
_WELL = r"(?<![A-Za-z0-9])([A-P](?: - )?(?:0[1-9]|1\d|2[0-4]))(?![A-Za-z0-9])"
_DYES = (
    r"(?<![a-z0-9])(dapi|hoechst|[em]?[gycrb]fp|fitc|tritc|cy[2-7](?:\.5)?|m?cherry|"
    r"tdtomato|texas ?red|tx ?red|af\d{3}|alexa ?\d{3}|\d{3}nm|bright ?field|bf|dic|phase)"
    r"(?![a-z0-9])"
)
# MetaMorph writes a channel's name, and ImageXpress a unique one, after its number.
_UNIQUE = r"[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}"
_NAMED_WAVE = r"(?<=_w\d)([^_/]+)"
_NUMBER = r"(?:(?<![\d-])-)?\d+(?:\.\d+)?"
# A number that hangs on a word, as in mouse2, names; unless it is padded or has a unit.
_COUNTER = (
    rf"(?:(?<![a-z\d.])|(?<=img)|(?<=image)){_NUMBER}(?![a-z\d]|\.\d)"
    rf"|{_NUMBER}(?=(?:h|hr|min|ms|s|sec|[unµ]m|deg)(?![a-z]))|(?<![\d.])0\d+"
)
_MOMENT = (
    r"(?:\d{4}y\d\dm)?\d\dd_?\d\dh\d\dm"
    r"|(?<![\d-])(?:\d{4}-\d\d-\d\d(?:[T_ -]\d\d(?:[-_.]\d\d){1,2})?|\d\d-\d\d-\d\d)(?!\d)"
)
# Names that instruments build without labels, and the same with them and a <channel>.
_SPELLED_OUT = {
    r"^img_(\d{9})_(.+)_(\d{3})$": r"time\1_<\2>_z\3",  # Micro-Manager 1.4
    r"^Chan([A-D])_(\d+_\d+)_(\d+)_(\d+)$": r"\2_<Chan\1>_z\3_time\4",  # ThorImage
}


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


def pattern_of(stem: str) -> str:
    """Return a name without its numbers."""
    return re.sub(_NUMBER, "#", re.sub(_UNIQUE, "", stem))


def in_order(stems: Sequence[str]) -> list[int]:
    """Return the indices that sort names, by their values if only numbers differ."""
    keys: list[Any] = [natural(stem)[0] for stem in stems]
    if len({re.sub(_NUMBER, "#", stem) for stem in stems}) == 1:
        columns = zip(*(re.findall(_NUMBER, stem) for stem in stems), strict=True)
        keys = list(zip(*map(_values, columns), strict=True)) or keys
    return sorted(range(len(stems)), key=keys.__getitem__)


def without_channel(name: str) -> str | None:
    """Return what a name has in common with those of its other channels, if it has one."""
    label = (
        r"(?<![a-z])(channel|chan|ch|wavelength|wave)[-_ ]?\d+|^c\d-|_c\d$|_w\d[^_]*"
    )
    rest, count = re.subn(f"(?i){label}|{_DYES}", "|", re.sub(_UNIQUE, "", name))
    return re.sub(r"\|[-_ |]*", "|", rest) if count else None


def is_labelled(folder_name: str) -> bool:
    """Tell whether a folder's name gives it a place among others."""
    words = "|".join(_LABELS.values())
    return bool(re.fullmatch(rf"(?i)({words})[-_ ]?\d+|{_WELL}", folder_name))


def z_number(stem: str) -> int | None:
    """Return the number of the plane that a name says it is, if it says."""
    found = re.search(rf"(?i)(?<![a-z])(?:{_LABELS['Z']})[_ ]?(\d+)", stem)
    return int(found[1]) if found else None


def differ_in_numbers(stems: Sequence[str]) -> bool:
    """Tell whether names are the same but for a counter, as the parts of a movie are."""
    return len({re.sub(r"[-_ ]?\d+$", "", stem) for stem in stems}) == 1


def understood(stems: Sequence[str]) -> list[Name] | None:
    """Place each file; None if the names say no more than an order."""
    rest = [re.sub(_UNIQUE, "", stem) for stem in stems]
    for pattern, spelled_out in _SPELLED_OUT.items():
        if all(re.match(pattern, name) for name in rest):
            rest = [re.sub(pattern, spelled_out, name) for name in rest]
    found: dict[str, list[Any]] = {}
    places: list[list[str]] = []

    def take(pattern: str, flags: int = re.IGNORECASE) -> list[Any]:
        """Cut the last match out of every name, if every name has one."""
        matches: list[Any] = [[None, *re.finditer(pattern, n, flags)][-1] for n in rest]
        if not all(matches):
            return []
        rest[:] = [m.string[: m.start()] + "|" + m.string[m.end() :] for m in matches]
        return matches

    def is_ambiguous() -> bool:
        return len(set(zip(*found.values(), *places, strict=True))) < len(stems)

    moments = [tuple(map(int, re.findall(r"\d+", m[0]))) for m in take(_MOMENT)]
    is_wave = all(re.search(r"_w\d(?!\d*(_|$))", name) for name in rest)
    words = [m[1] for m in take(_NAMED_WAVE if is_wave else "<(.+)>")]
    labels, is_certain = dict(_LABELS), False
    # The axes that the names have a label for, whether or not its number varies.
    labelled = set()
    if wells := take(_ROW_AND_COLUMN):
        labels["Z"] += "|p"
        places.append([m[1] for m in wells])
    elif wells := take(_NUMBERED_WELL, 0):
        places.append([m[0] for m in wells])
    elif _has_wells(rest):
        places.append([m[1] for m in take(_WELL, 0)])
        labelled.add("well")
        is_certain = _varies([well[0] for well in places[0]])
    for role, spellings in labels.items():
        for label in spellings.split("|"):
            gap = "[_ ]?" if len(label) > 1 else ""
            before = list(rest)
            matches = take(rf"(?<![a-z]){label}{gap}({_NUMBER})")
            if matches and role != "P":
                labelled.add(role)
            if not _varies(numbers := _values([m[1] for m in matches])):
                continue
            if role in found:  # a second label for one role only counts
                rest[:] = before
                continue
            is_certain |= len(label) > 1 or role == "Z"
            if role == "P":
                places.append([m[0] for m in matches])
            else:
                found[role] = numbers
    if _varies(words := words or [m[1] for m in take(_DYES)]):
        found.setdefault("C", words)
        is_certain = True
    is_certain |= bool(found) and len(labelled) > 1
    places = list(filter(_varies, places))
    if _varies(moments) and is_ambiguous():
        if "T" in found:
            places.append(["-".join(map(str, each)) for each in moments])
        elif found or places or len(set(moments)) < len(stems):
            found["T"] = _ranks(moments)
            is_certain = True
    if not found and not places:
        return None
    counters: list[list[Any]] = []
    while is_ambiguous() and (matches := take(_COUNTER)):
        counters[:0] = filter(_varies, [_values([m[0] for m in matches])])
    cells = list(zip(*found.values(), *places, rest, strict=True))
    found |= dict(zip("IJK", _as_axes(counters, cells), strict=False))
    if is_ambiguous():
        places.insert(0, [re.sub(r"[-_ |/]*\|[-_ |/]*", " ", n).strip() for n in rest])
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


def _varies(values: Sequence[Any]) -> bool:
    return len(set(values)) > 1


def _values(texts: Sequence[str]) -> list[Any]:
    """Read the numbers at one place of all the names."""
    if all(text.startswith("-") for text in texts):  # only a hyphen
        texts = [text[1:] for text in texts]
    tails = [text.partition(".")[2] for text in texts]
    shortest = min(map(len, filter(None, tails)), default=0)
    if any(tail.endswith("0") and len(tail) > shortest for tail in tails):
        # 1.10 beside 1.9 is two numbers.
        pairs = [tuple(map(int, text.split("."))) for text in texts]
        return _ranks(pairs)
    return [Decimal(text) for text in texts]


def _as_axes(counters: list[list[Any]], cells: list[Any]) -> list[list[Any]]:
    """Make an axis of each counter if they form a grid, or else one of all."""
    rows = list(zip(*counters, strict=True))
    if not rows:
        return []
    if len(set(rows)) == len(rows) and len(set(Counter(cells).values())) == 1:
        # They count the files, as a serial number or a clock does.
        ranks, seen = [0] * len(rows), Counter[Any]()
        for index in sorted(range(len(rows)), key=rows.__getitem__):
            ranks[index] = seen[cells[index]]
            seen[cells[index]] += 1
        return [ranks]
    is_grid = math.prod(len(set(each)) for each in counters) == len(set(rows))
    return counters if is_grid and len(counters) < 4 else [rows]


def _has_wells(names: Sequence[str]) -> bool:
    """Tell wells from the likes of C01 for a channel."""
    wells = [re.findall(_WELL, name) for name in names]
    if not all(wells):
        return False
    rows = {each[-1][0] for each in wells}
    has_channels = re.search(r"(?i)(?<![a-z])(w|ch|channel)\d", names[0])
    return rows != {"C"} or bool(has_channels)


def _ranks(values: Sequence[Any]) -> list[Any]:
    places = {value: at for at, value in enumerate(sorted(set(values)))}
    return [places[each] for each in values]
