"""Small controls that several widgets use."""

from typing import Any

from magicgui.widgets import Container, Label, LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy


def text_label(name: str) -> Any:
    """A wrapping label that never takes a user's text for markup."""
    label = Label(name=name)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def form(*widgets: Any, layout: str = "vertical", labels: bool = True) -> Any:
    container = Container(widgets=widgets, layout=layout, labels=labels)
    container.margins = (0, 0, 0, 0)
    return container


def keep_narrow(combo: Any) -> None:
    """Stop a long layer name from widening the dock."""
    combo.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    combo.native.setMinimumContentsLength(10)


def optional_number(name: str, label: str, tooltip: str) -> Any:
    """A field left empty for "choose it from the data". No spin box spans a weight's range."""
    field = LineEdit(name=name, label=label, tooltip=tooltip)
    field.native.setPlaceholderText("automatic")
    return field


def number_in(field: Any) -> float | None:
    text = field.value.strip()
    try:
        return float(text) if text else None
    except ValueError:
        raise ValueError(
            f"{field.label}: “{text}” is not a number. Write it like 0.5, or leave it empty."
        ) from None
