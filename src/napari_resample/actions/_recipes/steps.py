"""Running actions one after another on the images of a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from napari_resample import _notices, _record, io
from napari_resample.align import _report
from napari_resample.io import _carried
from napari_resample.io._relabelling import frames_first

from .._core import Action, Change, Subject, stage_of
from .._core.carrying import carried_on
from .._core.subject import Run
from .._families.alignments import Series
from .._families.fields import marked_order
from .._families.measuring import Measuring
from . import images
from .entries import entry_of


@dataclass
class Edited:
    """An image before its last edit and after it, and what each edit returned."""

    before: io.Image
    after: io.Image
    values: list[Any] = field(default_factory=list)
    run: Run | None = None


def edited(given: Sequence[io.Image], actions: Sequence[Action[Any]]) -> list[Edited]:
    """Take each image through the actions on its own. Consecutive moves are joined."""
    results = [Edited(image, image) for image in given]
    for number, action in enumerate(actions):
        chosen = action.among([images.subject_of(each.after) for each in results])
        # If it suits none, the action itself says why.
        chosen = chosen if any(chosen) else [True] * len(results)
        defers = any(each.only_moves for each in actions[number + 1 : number + 2])
        for index, (result, suits) in enumerate(zip(results, chosen, strict=True)):
            with stage_of(number, actions), stage_of(index, results):
                if suits:
                    _edit(result, action, defers)
                else:
                    image = result.after
                    _notices.warn(
                        f"{image.name} ({image.axes}) is copied as it is by {action.name}"
                    )
    return results


def _edit(result: Edited, action: Action[Any], defers: bool) -> None:
    # Letters that were given are for the axes as they lie.
    reorders = action.counts_frames and not action.parameters.get("axes")
    image = frames_first(result.after) if reorders else result.after
    run = result.run if image is result.after else None
    subject = replace(images.subject_of(image), run=run, defers=defers)
    outcome = action.run([subject])
    after, (change,) = image, outcome.changes
    if isinstance(made := outcome.value, Subject):
        geometry = made.geometry
        given = [] if image.metadata.get("palette") is None else ["the palette"]
        given += _carried.named(replace(image, source_metadata={}))
        source = image.source_metadata
        if regions := source.get("regions"):
            source = source | {"regions": regions | {"state": _carried.UNFIT}}
        after = io.Image(
            made.arrays[0], made.letters + "S", name=made.name,
            source_metadata=_carried.without(source, given),
            scale=(*geometry["scale"], 1), translate=(*geometry["translate"], 0),
            units=(*(unit.symbol for unit in geometry["units"]), "pixel"),
        )  # fmt: skip
    elif change is not None:
        carried = carried_on(_carried.fields_of(image), action, subject, change)
        carried |= _of_kept_channels(image, change, outcome.found.get("dropped", ()))
        after = images.changed(replace(image, **carried), subject, change)
    record = [*image.metadata.get(_record.KEY, ()), entry_of(action, outcome)]
    metadata = image.metadata | {_record.KEY: record}
    if isinstance(made, Subject):
        metadata.pop("palette", None)
    if order := marked_order(metadata | {_record.KEY: record[-1:]}):
        metadata["field_order"] = order
    result.before, result.after = image, replace(after, metadata=metadata)
    result.run = None if change is None else change.run
    result.values.append(outcome.value)


def _of_kept_channels(
    image: io.Image, change: Change, dropped: Sequence[int]
) -> dict[str, Any]:
    """Return the fields that have an item a channel, if channels were dropped."""
    axis = image.axes.find("C")
    if (
        not dropped
        or axis < 0
        or change.arrays[0].shape[axis] == image.data.shape[axis]
    ):
        return {}
    return {"data": change.arrays[0]} | {
        name: [each for n, each in enumerate(getattr(image, name)) if n not in dropped]
        for name in ("channel_names", "colormaps", "display_ranges")
    }


def reported(result: Edited, action: Measuring) -> _report.Stack:
    """Describe what an action that aligns has done to an image."""
    image, alignment = result.after, result.values[-1]
    subject = images.subject_of(image)
    series = Series.of([subject], None, alignment.axes * (len(alignment) == 1))
    channel = None if series.counts_channels else action.channel_of(subject, image.axes)
    return _report.Stack(
        image.name, result.before.data, image.data, image.axes, alignment, series.space,
        "channel" if series.counts_channels else "frame", channel,
    )  # fmt: skip
