"""A control for each kind of option. It only parses: the declaration checks the value."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import assert_never

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, Widget

from napari_turbsub.checks import (
    AxisNumber,
    Bounds,
    Choice,
    CountOrShare,
    Factor,
    FrameNumbers,
    Number,
    Pictures,
    Switch,
    WholeNumber,
)
from napari_turbsub.options import OPTIONS


@dataclass
class Field:
    """The controls that stand for one option, and how to read its value from them."""

    controls: tuple[Widget, ...]
    read: Callable[[], object]
    clear: Callable[[], object] | None = None  # if giving the controls their first values does not
    _first_values: tuple[object, ...] = field(init=False)

    def __post_init__(self) -> None:
        self._first_values = tuple(control.value for control in self.controls)

    def reset(self) -> None:
        if self.clear:
            self.clear()
            return
        for control, value in zip(self.controls, self._first_values):
            control.value = value

    @classmethod
    def of(cls, control: Widget) -> "Field":
        """For a control whose value is the option's."""
        return cls((control,), lambda: control.value)


def captions(name: str, more_help: str = "") -> dict[str, str]:
    """The name, label and tooltip of an option's control."""
    option = OPTIONS[name]
    advice = option.kind.advice.values() if isinstance(option.kind, Choice) else ()
    return {
        "name": name,
        "label": option.label or name.replace("_", " "),
        "tooltip": " ".join([option.help, *advice, more_help]).strip(),
    }


def field_for(name: str) -> Field:
    """The usual control for an option of this one's kind, set to its default."""
    option = OPTIONS[name]
    match kind := option.kind:
        case Switch() if option.default is not None:
            return Field.of(CheckBox(value=option.default, **captions(name)))
        case Switch():
            return _menu_field(name, {kind.off: False, kind.on: True})
        case Choice():
            return _menu_field(name, {word: word for word in kind.advice})
        case Number() | WholeNumber() | AxisNumber() | Factor():
            # No spin box spans a weight's range, or is empty.
            return _text_field(name, _number)
        case CountOrShare():
            return _text_field(name, str)
        case Pictures():
            return _path_field(name)
        case Bounds():
            return _text_field(name, _numbers, f"Type {', '.join(kind.names)}.")
        case FrameNumbers():
            return _text_field(name, _numbers, "Type their numbers, with commas between.")
        case _:
            assert_never(kind)


def _menu_field(name: str, entries: dict[str, object]) -> Field:
    option = OPTIONS[name]
    if option.default is None:
        entries = {option.unset: None, **entries}
    menu = ComboBox(choices=list(entries.items()), **captions(name))
    menu.value = option.default
    return Field.of(menu)


def _path_field(name: str) -> Field:
    """A folder's path can be typed."""
    chooser = FileEdit(**captions(name, "Choose a file, or type a folder's path."))
    chooser.line_edit.value, chooser.choose_btn.text = "", "…"
    chooser.line_edit.native.setPlaceholderText(OPTIONS[name].unset)
    line = chooser.line_edit
    return Field((chooser,), lambda: line.value.strip() or None, line.native.clear)


def _text_field(name: str, parse: Callable[[str], object], more_help: str = "") -> Field:
    """Left empty, it gives the default, which it shows in grey."""
    option = OPTIONS[name]
    line = LineEdit(**captions(name, more_help))
    default = option.unset if option.default is None else option.default
    shown = ", ".join(map(str, default)) if isinstance(default, tuple) else str(default)
    line.native.setPlaceholderText(shown)

    def read() -> object:
        text = line.value.strip()
        try:
            return parse(text) if text else option.default
        except ValueError as error:
            raise ValueError(f"{line.label}: {error} Use digits, or leave it empty.") from None

    return Field((line,), read)


def _number(text: str) -> float:
    try:
        return int(text) if text.removeprefix("-").isdecimal() else float(text)
    except ValueError:
        raise ValueError(f"“{text}” is not a number.") from None


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(map(_number, text.replace(",", " ").split()))
