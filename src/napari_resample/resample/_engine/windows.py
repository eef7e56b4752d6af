"""Sampling a small part of a huge array, from windows around the positions alone."""

import math
from dataclasses import replace

from .borders import Border
from .footprints import shrinks_anywhere
from .lazy import WHOLE
from .mappings import Box, box_shape
from .operation import Operation
from .warped import Warped

# A box of the output, the region of the input that it needs, and its operation.
Window = tuple[Box, Box, Operation]

# A window of a sinc is not exact, so it is taken only where the whole is out of reach.
_MOST_FOR_SINC = 1 << 28
# A window's fixed cost, in samples converted; and the size at which it is cut in two.
_FIXED_COST, _LARGEST = 1 << 16, 1 << 20


def windows_for(
    operation: Operation, lengths: tuple[int, ...], border: Border
) -> list[Window] | None:
    """Return windows that give the whole result, if they are much less than the input."""
    size, count = math.prod(lengths), math.prod(operation.sizes)
    if not (isinstance(operation, Warped) and operation.local and 0 < 4 * count < size):
        return None
    if size <= (_MOST_FOR_SINC if math.isinf(operation.kernel.support) else WHOLE):
        return None
    few = 4 * count * _FIXED_COST < size
    if few and operation.probing and not shrinks_anywhere(operation.mapping):
        operation = replace(operation, probing=False)
    windows, boxes = [], [tuple(slice(0, n) for n in operation.sizes)]
    while boxes:
        box = boxes.pop()
        region, part = operation.cropped(box, lengths, border)
        sides = box_shape(box)
        small = math.prod(box_shape(region)) <= _LARGEST
        if small or max(sides) == 1 or operation.probing or not few:
            windows.append((box, region, part))
            continue
        axis = sides.index(max(sides))
        start, middle, stop = box[axis].start, sides[axis] // 2, box[axis].stop
        for half in (slice(start, start + middle), slice(start + middle, stop)):
            boxes.append((*box[:axis], half, *box[axis + 1 :]))
    read = sum(math.prod(box_shape(region)) for _, region, _ in windows)
    return windows if 2 * read < size else None
