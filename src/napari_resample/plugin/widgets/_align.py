"""The Align stack widget."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer
from napari.utils.notifications import show_warning
from qtpy.compat import getopenfilename
from qtpy.QtWidgets import QTabWidget

from napari_resample import _record, align
from napari_resample.actions._core import axes
from napari_resample.actions._recipes.entries import step_of
from napari_resample.actions.align import Align
from napari_resample.actions.apply_alignment import ApplyAlignment
from napari_resample.actions.super_resolve import SuperResolve
from napari_resample.layers import _history, _recordings
from napari_resample.layers._edit import Edit
from napari_resample.layers._subjects import letters_of
from napari_resample.plugin import _files
from napari_resample.plugin._viewer import named

from . import _align_fields, _movies, _plot
from ._align_mend import Mend, MendPage
from ._align_result import ResultPage
from ._base import ActionWidget
from ._panel import button, row
from ._pickers import Recording
from ._run import CANCELLED, EXPLAINED, notify

if TYPE_CHECKING:
    from napari.viewer import Viewer

    from napari_resample.align import Alignment
    from napari_resample.align._result.mending import Mended

    from ._warmup import MakeAction

_AUTOMATIC = ("automatic", None)
_OPENED = "Alignments (*.json *.csv *.tsv *.txt *.njt *.npy)"
_SAVED = {
    "Alignment (*.json)": ".json",
    "Table of shifts (*.csv)": ".csv",
    "Table of shifts (*.tsv)": ".tsv",
    "MultiStackReg (*.txt)": ".txt",
}
# The parameters that change the pixels and not the motion.
_OUTPUT = ("kernel", "crop", "grow", "dtype")


class AlignWidget(ActionWidget["Alignment"]):
    """Measure a stack's drift and take it out, then judge and mend the result."""

    verb = "Align"
    hint = "Open a time-lapse or a z-stack, or try the one in File > Open Sample."
    previews = False

    def __init__(self, napari_viewer: Viewer) -> None:
        self._channels: list[tuple[str, int | None]] = [_AUTOMATIC]
        self._file: str | None = None
        # The entry of the record whose options the fields were last given.
        self._set: object = None
        self._remarks: dict[Layer, str] = {}
        # What has been asked of a layer by hand, and how far the pixels are with it.
        self._asked: tuple[Layer, Mended] | None = None
        self._under_way: Mended | None = None
        super().__init__(
            napari_viewer,
            *_align_fields.fields(napari_viewer.layers, lambda _: self._channels),
        )
        self.result, self.mend = (
            ResultPage(self.viewer),
            MendPage(self.viewer, self._ask),
        )
        self.plot = self.result.plot
        self.load_button = button(
            "Apply saved…",
            "Move the layer by an alignment from a file.",
            self._ask_to_load,
        )
        self.save_button = button(
            "Save alignment…", "Keep the motion, as JSON or a table.", self._ask_to_save
        )
        save_image = button("Save image…", "With its calibration.", self._save_image)
        self.scroll.column.insertWidget(1, self.load_button)
        self.result.column.insertWidget(5, row(self.save_button, save_image))
        self.pages = QTabWidget()
        self.native.layout().insertWidget(0, self.pages, 1)
        for page, title in (
            (self.scroll, "Options"),
            (self.result, "Result"),
            (self.mend, "Mend"),
        ):
            self.pages.addTab(page, title)
        self.fields["axes"].changed.connect(self._on_axes_typed)
        self.fields["against"].changed.connect(
            lambda value: self.show_field("reference", value is None)
        )
        self.fields["factor"].changed.connect(self._show_result_fields)
        self.fields["mask"].changed.connect(self.companions.refresh)
        self.fields["model"].changed.connect(self.warm_up)
        self.layer.changed.connect(self._show_alignment)
        self._show_alignment()

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept stacks of images."""
        return _movies.is_stack(layer)

    def goes_along(
        self, lead: Layer, other: Layer, recording: Recording
    ) -> bool | None:
        """Take what went along the last time, and never the region."""
        if _history.aligned_with(_history.aligned(lead), [other]):
            return True
        ticked = super().goes_along(lead, other, recording)
        return ticked and other is not self.fields["mask"].value

    def on_layers_changed(self) -> None:
        """Ask what other movies are to do, if any is ticked."""
        super().on_layers_changed()
        layers = [self.layer.value, *self.companions.ticked]
        self.show_field(
            "others",
            bool(layers[1:]) and len(_movies.stacks(layers, self.viewer.layers)) > 1,
        )

    def adapt(self, layer: Layer) -> None:
        """Show the layer's axes, or a guess at them."""
        letters, field = letters_of(layer), self.fields["axes"]
        guess = axes.guessed(letters, layer.data.shape)
        if "C" not in letters and axes.is_shallow(letters, guess, layer.data.shape):
            guess = ""
        if field.value.strip().upper() != guess:
            with field.changed.blocked():
                field.value = guess
        self._fit_to_axes()

    def warm_up_actions(self) -> dict[str, MakeAction]:
        """Align by the model that is chosen."""
        model = self.fields["model"].value
        return {f"align {model}": lambda _: Align(model=model)}

    def plan(self, layers: list[Layer], **values: Any) -> list[Edit[Alignment]]:
        """Align each movie, from its data before any alignment that it last got."""
        self._remarks.clear()
        del values["sizes"]
        factor, others = values.pop("factor"), values.pop("others")
        borders, against = values.pop("borders"), values.pop("against")
        if not (typed := values.pop("axes").strip().upper()):
            raise ValueError("Type a letter for each axis first, such as TCZYX")
        output = {"kernel": values.pop("kernel")}
        output |= {"crop": borders == "crop", "grow": borders == "grow"}
        if self._file is not None:
            return [self._applying(self._file, layers, axes=typed, **output)]
        values["max_shift"] = values["max_shift"] or None
        values["reference"] = against or values["reference"]
        edits: list[Edit[Alignment]] = []
        parted = (
            _movies.whole(layers, self.viewer.layers) if others == "own" else [layers]
        )
        for movie in parted:
            own = letters_of(movie[0])
            is_alike = len(own) == layers[0].ndim and axes.unnamed(own)
            values["axes"] = typed if movie[0] is layers[0] or is_alike else None
            if factor > 1:
                edit = Edit(SuperResolve, movie, factor, **values)
            else:
                edit = Edit(Align, movie, **output, **values)
            edits.append(self._again(edit.afresh()))
            own_channels = _recordings.recording(movie[0], self.viewer.layers)
            linked = [a for a in edit.layers if self.suits(a) and a not in own_channels]
            if linked and others == "own":
                self._remark(movie[0], f"Linked, so moved alike: {named(linked)}.")
        return edits

    def load(self, path: str) -> None:
        """Start moving the layers by a saved alignment."""
        self._file = path
        try:
            self.run()
        finally:
            self._file = None

    def save(self, path: str) -> None:
        """Write the layer's alignment to a file."""
        assert self.result.aligned
        try:
            self.result.aligned.motion.alignment.save(path)
        except EXPLAINED as error:
            self.footer.say(notify(error))
        else:
            self.footer.say(f"Saved {Path(path).name}.")

    def prepare(self) -> None:
        """Get ready to plot."""
        _plot.warm_up()

    def report(self, layer: Layer, result: Alignment) -> str:
        """Say how large the drift was and how far to trust it, and turn to the result."""
        if self._under_way is not None:
            remark = self._remarks.pop(layer, "")
            return f"{_mends_in_words(self._under_way)} {remark}".strip()
        if self.result.aligned:
            self.pages.setCurrentWidget(self.result)
        if result.flagged.all() and not result.shifts.any():
            return "Nothing to lock on to: no two frames match, and none was moved."
        largest = np.linalg.norm(result.shifts, axis=1).max()
        line = f"{result.verdict.partition(':')[0]}; largest drift {largest:.2f} px."
        lines = [line, self._remarks.pop(layer, "")]
        if self.fields["factor"].value > 1 and _too_alike(result):
            lines.append("The shifts are too alike to add detail.")
        return " ".join(filter(None, lines))

    def on_done(self, line: str, failed: bool) -> None:
        """Go on with what was asked by hand meanwhile."""
        super().on_done(line, failed)
        done, self._under_way = self._under_way, None
        self._remarks.clear()
        if failed or line == CANCELLED or not self._asked or self._asked[1] is done:
            self._asked = None
        else:
            self._catch_up()

    def _remark(self, layer: Layer, sentence: str) -> None:
        self._remarks[layer] = f"{self._remarks.get(layer, '')} {sentence}".strip()

    def _again(self, edit: Edit[Alignment]) -> Edit[Alignment]:
        """Keep the motion and its mends if only the output is to be another."""
        lead = edit.layers[0]
        if (last := _history.aligned(lead)) is None:
            return edit
        has_mends = last.motion.by_hand or last.motion.dropped
        then, now = (
            {n: v for n, v in step_of(each)["parameters"].items() if n not in _OUTPUT}
            for each in (last.action, edit.action)
        )
        is_same = then == now and isinstance(edit.action, Align)
        if is_same and (last.leads or has_mends) and self._same_grid(lead):
            edit.action = replace(edit.action, mended=last.motion)  # type: ignore[call-arg]
        elif has_mends:
            self._remark(lead, "Measured afresh; Undo brings back your mends.")
        return edit

    def _same_grid(self, layer: Layer) -> bool:
        first = _history.aligned_with(_history.aligned(layer), self.viewer.layers)[0]
        return bool(first.data.shape == layer.data.shape)

    def _applying(
        self, path: str, layers: list[Layer], **options: Any
    ) -> Edit[Alignment]:
        loaded, lead = align.Alignment.load(path), layers[0]
        record = _record.entries_of(_history.present_state(lead).record)
        earlier = [e["parameters"] for e in record if "shifts" in e["parameters"]]
        if any(np.array_equal(each["shifts"], loaded.shifts) for each in earlier):
            raise ValueError(
                f"{lead.name} has been moved by this alignment already, and would be twice"
            )
        if earlier:
            self._remark(lead, "This comes on top of its earlier alignment.")
            show_warning(
                f"{lead.name} was aligned already, and {Path(path).name} comes on top of "
                "that. To replace it, undo both and apply the file again."
            )
        return Edit(ApplyAlignment, layers, loaded, **options)

    def _ask(self, mend: Mend) -> None:
        """Take a change by hand. Those that come while one is made are made together."""
        layer, aligned = self.layer.value, self.result.aligned
        is_queued = self._asked is not None and self._asked[0] is layer
        if aligned is None or (self.busy and not is_queued):
            return
        try:
            motion = self._asked[1] if self._asked and is_queued else aligned.motion
            self._asked = layer, mend(motion)
        except EXPLAINED as error:
            self.footer.say(notify(error))
        else:
            self._catch_up()

    def _catch_up(self) -> None:
        if self.busy or self._asked is None:
            return
        layer, motion = self._asked

        def plan() -> list[Edit[Alignment]]:
            if (
                last := _history.aligned(layer)
            ) is None or layer is not self.layer.value:
                raise ValueError(
                    f"{layer.name} has changed, so the last mend was not made"
                )
            chosen = [layer, *self.companions.ticked]
            action = replace(last.action, mended=motion)  # type: ignore[call-arg]
            together = _history.aligned_with(last, self.viewer.layers)
            if (lead := together[0]) not in chosen:
                raise ValueError(
                    f"The motion is that of {lead.name!r}; tick it to mend"
                )
            if left := [a for a in chosen if a not in together and a.ndim > 2]:
                self._remark(lead, f"Not in this alignment, so left: {named(left)}.")
            layers = [each for each in together if each in chosen]
            return [Edit(lambda: action, layers).afresh()]

        self.start(plan)
        self._under_way = motion if self.busy else None
        self._asked = self._asked if self.busy else None

    def on_history(self, event: Any) -> None:
        """Show the alignment that the layer now has, if any."""
        super().on_history(event)
        if self.layer.value in event.layers:
            self._show_alignment()
            self._fit_to_axes()

    def _show_alignment(self) -> None:
        self.result.show_layer(layer := self.layer.value)
        aligned = self.result.aligned
        mendable = aligned is not None and "mended" in aligned.action.unrecorded
        self.mend.show_layer(layer if mendable else None)
        for index, is_on in ((2, mendable), (1, aligned is not None)):
            if not is_on and self.pages.currentIndex() == index:
                self.pages.setCurrentIndex(0)
            self.pages.setTabEnabled(index, is_on)
        if (
            aligned
            and isinstance(aligned.action, Align)
            and aligned.entry is not self._set
        ):
            self._show_options(aligned.action)
        self._set = aligned and aligned.entry
        self.companions.refresh()

    def _show_options(self, action: Align) -> None:
        """Set the fields as they were, so that pressing Align again keeps the motion."""
        is_frame = isinstance(action.reference, int)
        together = _history.aligned_with(self.result.aligned, self.viewer.layers)
        region = getattr(action.mask, "details", {}).get("identity")
        values = {
            name: getattr(action, name) for name in ("model", "channel", "follow")
        }
        values |= {
            "borders": "crop" if action.crop else "grow" if action.grow else "fill",
            "against": None if is_frame else action.reference,
            "factor": 1,
            "kernel": action.kernel,
            "others": "follow"
            if _movies.stacks(together, self.viewer.layers)[1:]
            else "own",
            "mask": next(
                (a for a in self.viewer.layers if a.unique_id == region), None
            ),
        }
        for name, value in values.items():
            if any(value is c or value == c for c in self.fields[name].choices):
                self.fields[name].value = value
        self.float_output.value = action.dtype is not None
        if is_frame and 0 <= action.reference <= self.fields["reference"].max:
            self.fields["reference"].value = action.reference
        if isinstance(action.max_shift, float | None):
            self.fields["max_shift"].value = action.max_shift or 0

    def _show_result_fields(self, factor: int) -> None:
        for name in ("borders", "kernel"):
            self.show_field(name, factor == 1)

    def _on_axes_typed(self) -> None:
        """Keep whole letters as the axis labels of the layer and of its channels."""
        layer, letters = self.layer.value, self.fields["axes"].value.strip().upper()
        if layer is not None and _fit(letters, layer):
            for each in _recordings.recording(layer, self.viewer.layers):
                if each.ndim == layer.ndim and letters_of(each) != letters:
                    each.axis_labels = tuple(letters.lower())
        self._fit_to_axes()

    def _fit_to_axes(self) -> None:
        if (layer := self.layer.value) is None:
            return
        letters, last = (
            self.fields["axes"].value.strip().upper(),
            _history.aligned(layer),
        )
        shape = (last.before.data.arrays[0] if last else layer.data).shape
        lengths = dict(zip(letters + "C" * layer.rgb, shape, strict=False))
        channels = range(lengths.pop("C", 0))
        self.fields["reference"].max = next(iter(lengths.values()), 1) - 1
        self._channels = [_AUTOMATIC, *((str(index), index) for index in channels)]
        self.fields["channel"].reset_choices()
        self.fields["channel"].enabled = len(channels) > 1
        is_sure = _fit(letters, layer) and letters == letters_of(layer)
        if not _fit(letters, layer):
            sizes = " × ".join(map(str, shape[: layer.ndim]))
            words = f"What is each of {sizes}? Type T, C, Z, Y or X for each."
        elif is_sure:
            words = _align_fields.in_words(letters, shape)
        else:
            words = f"Only a guess: {_align_fields.in_words(letters, shape)}."
        self.fields["sizes"].value = words
        self.fields["sizes"].native.setStyleSheet("" if is_sure else "color: #d98a00")

    def _ask_to_load(self) -> None:
        title = "Apply a saved alignment"
        if path := getopenfilename(self.native, title, filters=_OPENED)[0]:
            self.load(path)

    def _ask_to_save(self) -> None:
        start = _files.name_for(self.layer.value, "-alignment")
        if path := _files.ask_for_name("Save the alignment", start, _SAVED):
            self.save(path)

    def _save_image(self) -> None:
        _files.save(self.viewer, [self.layer.value])


def _fit(letters: str, layer: Layer) -> bool:
    return len(set(letters) & set("TCZYX")) == len(letters) == layer.ndim


def _mends_in_words(motion: Mended) -> str:
    lists = {"Placed by hand": motion.by_hand, "Dropped": motion.dropped}
    return " ".join(
        f"{words}: {', '.join(map(str, sorted(frames)))}."
        for words, frames in lists.items()
        if frames
    )


def _too_alike(alignment: Alignment) -> bool:
    # By now the work has loaded this module, which is slow to import.
    from napari_resample.resample._for_actions.engine import too_alike

    return bool(too_alike(alignment.shifts[~alignment.flagged]).any())
