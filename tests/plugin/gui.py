"""Driving napari as a user does. Importing this skips a module that has no display."""

import os
import sys

import pytest

pytest.importorskip("pytestqt")
if sys.platform == "linux" and not os.environ.get("DISPLAY"):
    pytest.skip("no display; run under xvfb-run", allow_module_level=True)

RESAMPLE = ("Layers", "Transform", "Resample")
#: Milliseconds; enough to compile everything on a busy machine.
PATIENCE = 180_000


def menu_entries(viewer, *titles):
    """Open a menu, and return its actions by their text."""
    menu = viewer.window.main_menu
    for depth in range(len(titles) + 1):
        entries = {a.text().replace("&", ""): a for a in menu.actions() if a.text()}
        if depth < len(titles):
            menu = entries[titles[depth]].menu()
            menu.aboutToShow.emit()
    return entries


def click_menu(viewer, *titles):
    action = menu_entries(viewer, *titles[:-1])[titles[-1]]
    assert action.isEnabled()
    action.trigger()


def finish(qtbot, widget):
    qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)


def fill(widget, values):
    for name, value in values.items():
        widget.fields[name].value = value


def apply(qtbot, widget, values):
    fill(widget, values)
    widget.run_button.native.click()
    finish(qtbot, widget)
