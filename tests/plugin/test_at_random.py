"""Whatever is done in whatever order, only the layers that are named change."""

import random

import numpy as np
import pytest

from .gui import PATIENCE
from .stacks import DRIFT, movie

# isort: split
from napari.components import ViewerModel

from napari_resample.layers._history import present_state
from napari_resample.plugin import _viewer
from napari_resample.plugin.widgets._align import AlignWidget
from napari_resample.plugin.widgets._history import HistoryWidget
from napari_resample.plugin.widgets._move import RotateWidget, ShiftWidget
from napari_resample.plugin.widgets._register import RegisterWidget
from napari_resample.plugin.widgets._resize import ResizeWidget

CHOICES = {
    AlignWidget: {"borders": ["fill", "crop", "grow"], "others": ["own", "follow"]},
    ShiftWidget: {"axis-1": [0, 1.5], "frame": [False, True]},
    RotateWidget: {"angle": [0, 10], "resize": [False, True]},
    ResizeWidget: {"axis-1": [1, 0.8]},
    RegisterWidget: {},
    HistoryWidget: {},
}


class Session:
    def __init__(self, qtbot, seed):
        self.qtbot, self.draw = qtbot, random.Random(seed)
        self.viewer, self.widgets, self.count = ViewerModel(), {}, 0

    def contents(self):
        """What each layer holds; a flip shows other pixels, and changes nothing."""
        states = {layer: present_state(layer) for layer in self.viewer.layers}
        return {
            layer: [(a.shape, np.asarray(a).tobytes()) for a in state.data.arrays]
            + [tuple(state.geometry[name]) for name in ("scale", "translate")]
            for layer, state in states.items()
        }

    def open_widget(self):
        kind = self.draw.choice([AlignWidget, *CHOICES])
        if kind not in self.widgets:
            self.widgets[kind] = widget = kind(self.viewer)
            self.qtbot.addWidget(native := getattr(widget, "native", widget))
            native.show()

    def close_widget(self):
        if len(self.widgets) > 2:
            widget = self.widgets.pop(self.draw.choice(list(self.widgets)))
            getattr(widget, "native", widget).close()

    def add(self):
        self.count += 1
        viewer, name = self.viewer, f"<{self.count}>"
        pair = [f"<{self.count}{letter}>" for letter in "ab"]
        data, spot = (
            movie(DRIFT * self.draw.choice([1, -1])),
            np.insert(DRIFT + 30, 0, range(6), 1),
        )
        self.draw.choice([
            lambda: viewer.add_image(data, name=name),
            lambda: viewer.add_image(np.stack([data] * 2), channel_axis=0, name=pair),
            lambda: viewer.add_image(data[0], name=name),
            lambda: viewer.add_labels(data // 100, name=name),
            lambda: viewer.add_points(spot, name=name),
            lambda: viewer.add_tracks(np.insert(spot, 0, 1, 1), name=name),
        ][: 2 if len(viewer.layers) < 2 else None])()  # fmt: skip

    def remove(self):
        if len(self.viewer.layers) > 3:
            self.viewer.layers.remove(self.draw.choice(self.viewer.layers))

    def select(self):
        layers = list(self.viewer.layers)
        count = min(self.draw.choice([1, 1, 2, 3]), len(layers))
        self.viewer.layers.selection = self.draw.sample(layers, count)

    def run(self):
        kinds = [kind for kind in self.widgets if kind is not HistoryWidget]
        widget = self.widgets[kind := self.draw.choice(kinds)]
        for name, values in CHOICES[kind].items():
            widget.fields[name].value = self.draw.choice(values)
        widget.new_layer.value = self.draw.random() < 0.1
        return self.pressed(widget, widget.run_button.native)

    def mend(self):
        if (widget := self.widgets.get(AlignWidget)) and widget.mend.aligned:
            widget.pages.setCurrentIndex(2)
            page = widget.mend
            page.go_to(self.draw.randrange(6))
            buttons = page.arrows["↑"], page.drop, page.interpolate, page.fit
            return self.pressed(widget, self.draw.choice(buttons))
        return None

    def flip(self):
        if (widget := self.widgets.get(AlignWidget)) and widget.result.aligned:
            widget.pages.setCurrentIndex(1)
            widget.result.switch.click()

    def step(self):
        direction = self.draw.choice(["undo", "undo", "redo"])
        return _viewer.step(self.viewer, direction, _viewer.selected(self.viewer))

    def pressed(self, widget, button):
        widget.footer.say("")
        button.click()
        self.draw.choice([widget.cancel, self.remove, self.select, *[list] * 7])()
        self.qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)
        return widget.status.value.partition("Changed ")[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_session(qtbot, notices, seed):
    session, edits = Session(qtbot, seed), 0
    session.add()
    while len(session.widgets) < 2:
        session.open_widget()
    moves = [session.open_widget, session.close_widget, session.add, session.remove]
    moves += [
        session.select,
        session.step,
        session.flip,
        *[session.run, session.mend] * 2,
    ]
    for _ in range(60):
        before = session.contents()
        said = session.draw.choice(moves)() or ""
        after = session.contents()
        changed = [a.name for a in after if before.get(a, after[a]) != after[a]]
        assert [name for name in changed if name not in said] == []
        assert [each.exception for each in notices if hasattr(each, "exception")] == []
        edits += bool(changed)
    assert edits > 2
