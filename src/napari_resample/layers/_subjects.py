"""A layer as an action sees it, and the action's changes as a layer takes them."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from napari.layers import Image, Layer

from napari_resample import _record
from napari_resample._runtime.store import Stored, fingerprint
from napari_resample.actions._core import axes
from napari_resample.actions._core.action import Action
from napari_resample.actions._core.carrying import carried_on
from napari_resample.actions._core.subject import BARE, Change, Subject, Unit

from . import _history
from ._state import KeptRun, State


class Snapshot:
    """A layer at one moment; safe to read on any thread."""

    def __init__(self, layer: Layer) -> None:
        self.state = _history.present_state(layer)
        letters, rgb = letters_of(layer), getattr(layer, "rgb", False)
        arrays, kind = self.state.data.arrays, layer._type_string
        names = {"shapes": "shape_type", "image": "contrast_limits"}
        details = {"identity": layer.unique_id, "source": layer.source.path}
        details |= (
            {names[kind]: list(getattr(layer, names[kind]))} if kind in names else {}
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
        return replace(
            state,
            data=Stored(change.arrays),
            geometry=geometry,
            record=record,
            carried=carried_on(state.carried, action, self.subject, change),
        )


def letters_of(layer: Layer) -> str:
    """Tell what each axis of a layer is."""
    return axes.letters_of(layer.axis_labels, list(map(_unit, layer.units)))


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
