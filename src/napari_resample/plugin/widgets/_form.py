"""Laying out an action's fields."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Label, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFormLayout,
    QLabel,
    QPushButton,
    QWidget,
)


class Form(QWidget):
    """Labelled fields in two columns, with the rare ones folded away."""

    def __init__(self, fields: Sequence[Widget], rare: Sequence[Widget]) -> None:
        super().__init__()
        # magicgui sizes its labels before napari's style applies, so they end uneven.
        self._rows = _rows_of(self, fields)
        self._rare = QWidget()
        self._rare_rows = _rows_of(self._rare, rare)
        self.more = QPushButton()
        self.more.setCheckable(True)
        self.more.setStyleSheet("background: none; border: none; text-align: left")
        self.more.toggled.connect(self._unfold)
        self._rows.addRow(self.more)
        self._rows.addRow(self._rare)
        self.more.setVisible(bool(rare))
        self._unfold(False)

    def show_row(self, field: Widget, visible: bool) -> None:
        """Show or hide a field and its label."""
        field.native.setVisible(visible)
        for rows in (self._rows, self._rare_rows):
            if (label := rows.labelForField(field.native)) is not None:
                label.setVisible(visible)
            # Qt 5 lacks this, and keeps the spacing of a hidden row.
            if hasattr(rows, "setRowVisible") and rows.indexOf(field.native) >= 0:
                rows.setRowVisible(field.native, visible)

    def relabel(self, field: Widget, text: str) -> None:
        """Change the label of a field."""
        field.label = text
        for rows in (self._rows, self._rare_rows):
            if isinstance(label := rows.labelForField(field.native), QLabel):
                label.setText(text)

    def _unfold(self, unfolded: bool) -> None:
        self.more.setText(f"{'▾' if unfolded else '▸'} More options")
        self._rare.setVisible(unfolded)


def let_shrink(box: ComboBox) -> None:
    """Keep a long choice from widening the dock, or squeezing the labels."""
    box.native.setMinimumContentsLength(12)
    box.native.setSizeAdjustPolicy(
        box.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )


def scroll_past(field: Any) -> None:
    """Keep the wheel from changing a field that it only passes in scrolling the panel."""
    field.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    field.installEventFilter(_WheelGuard(field))


class _WheelGuard(QObject):
    def eventFilter(self, watched: Any, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


def _rows_of(parent: QWidget, fields: Sequence[Widget]) -> QFormLayout:
    rows = QFormLayout(parent)
    rows.setContentsMargins(0, 0, 0, 0)
    rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for field in fields:
        if isinstance(field, ComboBox):
            let_shrink(field)
        if isinstance(field.native, QComboBox | QAbstractSpinBox):
            scroll_past(field.native)
        if isinstance(field, CheckBox | Container | Label):
            rows.addRow(field.native)
        else:
            rows.addRow(field.label, field.native)
            if isinstance(label := rows.labelForField(field.native), QLabel):
                label.setToolTip(field.tooltip or "")
    return rows
