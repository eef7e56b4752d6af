"""Messages that suit their reader: options as they are typed, and text safe to print.

A message gets the spelling of an option while it is built. Nothing searches a finished
message, where a file's name could be mistaken for an option.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# Control characters, those that reorder text, and the undecodable bytes of a file name.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_UNDECODED = range(0xDC80, 0xDD00)

# Not a context variable, because dask's threads warn too, and a process runs one command.
_flags: set[str] = set()


@contextmanager
def command_line(flags: Iterable[str]) -> Iterator[None]:
    """Spell options as these flags, such as ``--max-shift``, in the enclosed work."""
    _flags.update(flags)
    try:
        yield
    finally:
        _flags.clear()


def on_command_line() -> bool:
    """Tell whether a command is running, so that advice about Python is of no use."""
    return bool(_flags)


def option(name: str, value: str | None = None) -> str:
    """Spell an option as the running command's flag, or else as Python's argument."""
    if (flag := "--" + name.replace("_", "-")) in _flags:
        return flag if value is None else f"{flag} {value}"
    if value is None:
        return name
    return f"dtype=np.{value}" if name == "dtype" else f"{name}={value!r}"


def printable(text: str) -> str:
    """Write as escapes the characters that a terminal would obey or could not show."""
    return _UNPRINTABLE.sub(lambda match: escaped(match[0]), text)


def escaped(character: str) -> str:
    """Return a character's escape; for a byte that could not be decoded, the byte's."""
    if ord(character) in _UNDECODED:
        return f"\\x{ord(character) & 0xFF:02x}"
    return character.encode("unicode_escape").decode()
