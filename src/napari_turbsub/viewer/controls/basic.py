"""Small controls that several widgets use."""

from collections.abc import Callable, Mapping

from magicgui.widgets import ComboBox, Container, Label, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QVBoxLayout,
    QWidget,
)

_NARROW_CHARACTERS = 10  # enough to tell layers apart
_ARROW_AND_PADDING = 44  # pixels of a combo box
_WIDEST_LIST = 600  # pixels
_FORM = "turbsub_form"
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
    container.native.setObjectName(_FORM)
    return container


def explained_choices(name: str, entries: Mapping[str, tuple[str, str]]) -> ComboBox:
    """A list of values, each with its title and a sentence for its tooltip."""
    sentences = [sentence for _, sentence in entries.values()]
    choices = [(title, value) for value, (title, _) in entries.items()]
    combo = ComboBox(name=name, choices=choices, tooltip="\n".join(sentences))
    for at, sentence in enumerate(sentences):
        combo.native.setItemData(at, sentence, Qt.ItemDataRole.ToolTipRole)
    return combo


def align_labels(within: QWidget) -> None:
    """Give each form's labels one width, once the theme's font is known."""
    for one in within.findChildren(QWidget, _FORM):
        items = (one.layout().itemAt(at).widget() for at in range(one.layout().count()))
        found = (item.findChild(QLabel) for item in items if item is not None)
        labels = [label for label in found if label is not None]
        for label in labels:
            label.setMinimumWidth(max(other.sizeHint().width() for other in labels))


class _Elider(QObject):
    """Paints a combo box as Qt does, which would cut a long entry off in mid-letter."""

    def eventFilter(self, box: QComboBox, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.MouseButtonPress, QEvent.Type.KeyPress):
            whole = box.view().sizeHintForColumn(0) + _ARROW_AND_PADDING
            box.view().setMinimumWidth(min(whole, _WIDEST_LIST))
        if event.type() != QEvent.Type.Paint:
            return False
        option = QStyleOptionComboBox()
        option.initFrom(box)
        option.currentText = shown_text(box)
        painter = QStylePainter(box)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()
        return True


def shown_text(box: QComboBox) -> str:
    room = box.width() - _ARROW_AND_PADDING
    return str(box.fontMetrics().elidedText(box.currentText(), box.view().textElideMode(), room))


def keep_narrow(combo: ComboBox, elide: Qt.TextElideMode = Qt.TextElideMode.ElideMiddle) -> None:
    """Stop a long entry from widening the dock. A name loses its middle, and keeps its end."""
    combo.native.view().setTextElideMode(elide)
    combo.native.installEventFilter(_Elider(combo.native))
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


def menu_button(text: str, *sections: Mapping[str, Callable[[], object]]) -> QPushButton:
    made = QPushButton(text)
    menu = QMenu(made)
    for entries in sections:
        menu.addSeparator()
        for title, action in entries.items():
            menu.addAction(title).triggered.connect(lambda *_, action=action: action())
    made.setMenu(menu)
    return made
