"""Small controls that several widgets use."""

from collections.abc import Callable, Mapping

from magicgui.widgets import ComboBox, Container, Label, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QHBoxLayout,
    QMenu,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

_NARROW_CHARACTERS = 10  # enough to tell layers apart
_SPACING = 3  # pixels; tighter than Qt's own, to fit a small screen
MARGINS = (4, 4, 4, 4)  # pixels around a dock or a tab


def text_label(name: str) -> Label:
    """A wrapping label that never takes a user's text for markup."""
    label = Label(name=name)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def form(*widgets: Widget) -> Container:
    container = Container(widgets=widgets)
    container.margins = (0, 0, 0, 0)
    return container


def explained_choices(name: str, entries: Mapping[str, tuple[str, str]]) -> ComboBox:
    """A list of values, each with its title and a sentence for its tooltip."""
    sentences = [sentence for _, sentence in entries.values()]
    choices = [(title, value) for value, (title, _) in entries.items()]
    combo = ComboBox(name=name, choices=choices, tooltip="\n".join(sentences))
    for at, sentence in enumerate(sentences):
        combo.native.setItemData(at, sentence, Qt.ItemDataRole.ToolTipRole)
    return combo


def keep_narrow(combo: ComboBox) -> None:
    """Stop a long layer name from widening the dock."""
    combo.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    combo.native.setMinimumContentsLength(_NARROW_CHARACTERS)


def row(*widgets: QWidget, within: QWidget | None = None) -> QWidget:
    return _holding(within or QWidget(), QHBoxLayout(), widgets)


def column(*widgets: QWidget, within: QWidget | None = None) -> QWidget:
    return _holding(within or QWidget(), QVBoxLayout(), widgets)


def _holding(holder: QWidget, layout: QBoxLayout, widgets: tuple[QWidget, ...]) -> QWidget:
    holder.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def button(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    made = QPushButton(text, toolTip=tooltip)
    made.clicked.connect(lambda *_: action())
    return made


def menu_button(text: str, entries: Mapping[str, Callable[[], object]]) -> QPushButton:
    made = QPushButton(text)
    menu = QMenu(made)
    for title, action in entries.items():
        menu.addAction(title).triggered.connect(lambda *_, action=action: action())
    made.setMenu(menu)
    return made
