"""A layer as an action sees it, and the action's changes as a layer takes them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes

from napari_resample import _record
from napari_resample._runtime.store import Stored, fingerprint
from napari_resample.actions._core import axes
from napari_resample.actions._core.action import Action
from napari_resample.actions._core.carrying import carried_on
from napari_resample.actions._core.subject import BARE, Change, Subject, Unit
from napari_resample.io._carried import in_metadata
from napari_resample.io._units import PIXEL

from . import _coordinates, _copies, _history, _recordings
from ._state import PIXEL_LAYERS, KeptRun, State


class Snapshot:
    """A layer at one moment; safe to read on any thread.

    With `unaligned`, it is the layer as it was before the alignment that it last got.
    """

    def __init__(self, layer: Layer, *, unaligned: bool = False) -> None:
        self.state = self.present = _history.present_state(layer)
        if unaligned and self.present.aligned:
            self.state = self.present.aligned.start(self.present)
        letters, rgb = letters_of(layer), getattr(layer, "rgb", False)
        arrays, kind = self.state.data.arrays, kind_of(layer)
        details = {"identity": layer.unique_id, "source": layer.source.path}
        if kind == "shapes":
            details["shape_type"] = list(self.state.columns["shape_type"])
        elif kind == "image":
            details["contrast_limits"] = list(layer.contrast_limits)
        if isinstance(layer, PIXEL_LAYERS):
            _recordings.origin_of(layer)
        # Lazy pixels may still read an array that an undo would bring back.
        states = (self.present, *_history.waiting(layer, "undo"))
        self._follows_paint = (
            kind == "labels"
            and not layer.multiscale
            and not isinstance(arrays[0], np.ndarray)
            and any(_copies.is_painted_in_place(s.data.arrays[0]) for s in states)
        )
        self.subject = Subject(
            layer.name, kind, arrays, letters,
            self.state.geometry | {"units": tuple(map(_unit, layer.units))},
            colours=("S" if "C" in letters else "C") * rgb,
            has_alpha=rgb and arrays[0].shape[-1] == 4 and arrays[0].dtype.kind in "uf",
            metadata=dict(layer.metadata), details=details,
        )  # fmt: skip

    @cached_property
    def fingerprint(self) -> Hashable:
        """The fingerprint of the data when the computation began."""
        return fingerprint(self.subject.arrays)

    def check_can_start_again(self) -> None:
        """Refuse to go back to before an alignment if that would lose later work."""
        if self.state is not self.present and (aligned := self.present.aligned):
            now = fingerprint(self.present.data.arrays), self.fingerprint
            # The items of dropped frames come back, and have no share in later changes.
            outdated = aligned.motion.dropped and not _coordinates.are_same(
                aligned.columns, self.present.columns
            )
            if now != aligned.fingerprints or outdated:
                raise ValueError(changed_since(self.subject.name))

    def detach(self) -> None:
        """Go on with a copy of labels that painting could change under a lazy result."""
        if self._follows_paint:
            self.check_can_start_again()
            data = Stored(map(_copies.copy_of, self.subject.arrays))
            self.state = self.present = replace(self.state, data=data, run=None)
            self.subject = replace(self.subject, arrays=data.arrays)
            vars(self).pop("fingerprint", None)

    def resumed(self) -> Subject:
        """Return the subject, with its run of moves if that still holds."""
        kept = self.state.run
        return replace(
            self.subject, run=kept.resumed(self.fingerprint) if kept else None
        )

    def kept_run(self, change: Change | None) -> KeptRun | None:
        """Return the run that a change begins or goes on with. This reads its pixels."""
        if change is None or change.run is None:
            return None
        source, known = self.state.data, self.fingerprint
        if (kept := self.state.run) and change.run.source is kept.source.arrays:
            source, known = kept.source, kept.fingerprints[1]
        run = change.run._replace(source=[])
        return KeptRun(run, source, (fingerprint(change.arrays), known))

    def after(
        self, state: State, action: Action[Any], change: Change, entry: dict[str, Any]
    ) -> State:
        """Return a state of this layer with a change made and recorded."""
        geometry = state.geometry | change.geometry
        if "units" in change.geometry:
            geometry["units"] = _pint_units(geometry["units"])
        if change.letters not in (None, self.subject.letters):
            labels = zip(change.letters or "", geometry["axis_labels"], strict=True)
            geometry["axis_labels"] = tuple(
                old if a == BARE else a for a, old in labels
            )
        record = [*(state.record if isinstance(state.record, list) else []), entry]
        columns = state.columns
        if change.kept_items is not None:
            columns = _coordinates.taken(columns, change.kept_items)
            widths = {n: geometry[n] for n in geometry.keys() & {"size", "edge_width"}}
            geometry |= _coordinates.taken(widths, change.kept_items)
        return replace(
            state,
            data=Stored(change.arrays),
            geometry=geometry,
            columns=columns,
            record=record,
            carried=carried_on(state.carried, action, self.subject, change),
        )


def changed_since(name: str) -> str:
    """Say why a layer cannot be aligned again from the data before."""
    return (
        f"{name!r} has been changed since it was aligned, and aligning it again would "
        "lose that. Untick it, or undo the change"
    )


def kind_of(layer: Layer) -> str:
    """Tell what actions take a layer for. Tracks and vectors move as points do."""
    kinds = {Image: "image", Labels: "labels", Shapes: "shapes"}
    return next(
        (name for kind, name in kinds.items() if isinstance(layer, kind)), "points"
    )


def letters_of(layer: Layer) -> str:
    """Tell what each axis of a layer is."""
    return letters_from(
        layer.axis_labels, list(map(_unit, layer.units)), layer.metadata
    )


def letters_from(
    labels: Sequence[str], units: Sequence[Unit], metadata: dict[str, Any]
) -> str:
    """Name axes by label and unit. A unit does not make time of a file's lifetime."""
    known = in_metadata(metadata).get("source_metadata", {}).get("axes", ())
    telling = [
        Unit.of(PIXEL) if str(label).upper() in known else unit
        for label, unit in zip(labels, units, strict=True)
    ]
    return axes.letters_of(labels, telling)


def as_layer(made: Subject, entry: dict[str, Any]) -> Image:
    """Make a layer of a coloured picture that an action returned."""
    placing = {name: made.geometry[name] for name in ("scale", "translate")}
    return Image(
        made.arrays[0], rgb=True, name=made.name, metadata={_record.KEY: [entry]},
        units=_pint_units(made.geometry["units"]), **placing,
    )  # fmt: skip


@cache
def _unit(given: Any) -> Unit:
    unit = Unit.of(given)
    if unit.kind == unit.symbol and (kind := str(given.dimensionality)).startswith("["):
        unit = Unit(unit.symbol, kind, float((1.0 * given).to_base_units().magnitude))
    return unit._replace(origin=given)


def _pint_units(units: list[Unit]) -> tuple[Any, ...]:
    return tuple(unit.symbol if unit.origin is None else unit.origin for unit in units)
