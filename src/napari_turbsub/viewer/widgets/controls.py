"""Small controls that several widgets use."""

from collections.abc import Callable, Mapping
from typing import Any

from magicgui.widgets import Container, Label, LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QMenu,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)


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


def optional_number(name: str, label: str, tooltip: str, empty: str = "automatic") -> Any:
    """A field that can be left empty for the default. No spin box spans a weight's range."""
    field = LineEdit(name=name, label=label, tooltip=tooltip)
    field.native.setPlaceholderText(empty)
    return field


def number_in(field: Any) -> float | None:
    text = field.value.strip()
    try:
        return (int(text) if text.isdecimal() else float(text)) if text else None
    except ValueError:
        raise ValueError(
            f"{field.label}: “{text}” is not a number. Use digits, or leave it empty."
        ) from None


def row(*widgets: Any, within: Any = None) -> Any:
    return _holding(within or QWidget(), QHBoxLayout(), widgets)


def column(*widgets: Any, within: Any = None) -> Any:
    return _holding(within or QWidget(), QVBoxLayout(), widgets)


def _holding(holder: Any, layout: Any, widgets: tuple[Any, ...]) -> Any:
    holder.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def button(text: str, tooltip: str, action: Callable[[], object]) -> Any:
    made = QPushButton(text, toolTip=tooltip)
    made.clicked.connect(lambda *_: action())
    return made


def menu_button(text: str, entries: Mapping[str, Callable[[], object]]) -> Any:
    made = QPushButton(text)
    menu = QMenu(made)
    for title, action in entries.items():
        menu.addAction(title).triggered.connect(lambda *_, action=action: action())
    made.setMenu(menu)
    return made
