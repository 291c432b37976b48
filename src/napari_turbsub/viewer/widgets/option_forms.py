"""The Restore widget's options: a form for each group that `options.py` declares."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

from magicgui.widgets import ComboBox, FloatSpinBox, LineEdit, PushButton, Select, SpinBox, Widget
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Qt

from napari_turbsub.checks import Choice
from napari_turbsub.frames import Sliceable
from napari_turbsub.options import MOTION_OPTIONS, OPTIONS, VIDEO_OPTIONS, Group, options_in
from napari_turbsub.viewer.controls.basic import explained_choices, form, keep_narrow
from napari_turbsub.viewer.layers.channels import are_siblings
from napari_turbsub.viewer.layers.stacks import full_data, is_channel_of, likely_axes

from .making import Make
from .option_fields import Field, captions, field_for
from .reopen import ReopenDialog

_ELSEWHERE = ("sharpen", "data_range")  # in the first view, and in scripts only
# These describe one recording or its camera, and would silently spoil the next.
_OF_ONE_LAYER = ("region", "scan_offset", "dark", "flat", "keep")
_MOST_PRESMOOTH_PIXELS = 10  # more leaves no detail to score
_PRESMOOTH_STEP_PIXELS = 0.25
_USUAL_WINDOW = 20  # frames
_LAYER_LIST_HEIGHT = 52  # pixels; a taller list would make Axes the tallest tab


def model_choice() -> ComboBox:
    option = OPTIONS["model"]
    assert isinstance(option.kind, Choice)
    advice = option.kind.advice.items()
    # Each piece of advice begins with the model's name, spelt out in brackets.
    combo = explained_choices(
        "model", {name: (why[: why.index(")") + 1], why) for name, why in advice}
    )
    keep_narrow(combo, Qt.TextElideMode.ElideRight)
    return combo


class Purpose(NamedTuple):
    """The two choices that decide which options apply."""

    model: ComboBox
    make: ComboBox

    def takes(self, name: str) -> bool:
        if self.make.value == Make.VIDEO:
            return name in VIDEO_OPTIONS
        if self.make.value == Make.MOVIE:
            return name in (*MOTION_OPTIONS, "edges")
        return OPTIONS[name].model in (None, self.model.value)


class OptionForm:
    """A group's options in their declared order, and `last`, which are controls of no option.

    An option that is not in `special` gets the usual control for its kind. `borrowed` options
    of other groups come first.
    """

    def __init__(
        self,
        group: Group,
        purpose: Purpose,
        special: Mapping[str, Field] | None = None,
        last: Sequence[Widget] = (),
        borrowed: Sequence[str] = (),
    ) -> None:
        self.title, self._purpose = group.value, purpose
        self._fields = {
            name: (special or {}).get(name) or field_for(name)
            for name in (*borrowed, *options_in(group))
            if name not in _ELSEWHERE
        }
        self.form = form(*(one for field in self._fields.values() for one in field.controls), *last)
        for choice in purpose:
            choice.changed.connect(self._hide_what_does_not_apply)
        self._hide_what_does_not_apply()

    def _hide_what_does_not_apply(self) -> None:
        for name, field in self._fields.items():
            for control in field.controls:
                control.visible = self._purpose.takes(name)

    def applies(self, name: str) -> bool:
        return self._purpose.takes(name)

    def forget_layer(self) -> None:
        for name in self._fields.keys() & _OF_ONE_LAYER:
            self._fields[name].reset()

    def on_change(self, callback: Callable[[], object]) -> None:
        for control in self.form:
            control.changed.connect(lambda: callback())

    def values(self) -> dict[str, object]:
        """Keyword arguments for `restore`."""
        return {name: field.read() for name, field in self._fields.items() if self.applies(name)}


class WeightForm(OptionForm):
    def __init__(self, purpose: Purpose) -> None:
        presmooth = FloatSpinBox(
            value=OPTIONS["presmooth"].default,
            max=_MOST_PRESMOOTH_PIXELS,
            step=_PRESMOOTH_STEP_PIXELS,
            **captions("presmooth"),
        )
        super().__init__(Group.WEIGHTS, purpose, {"presmooth": Field.of(presmooth)})


class PartForm(OptionForm):
    """Which frames and pixels to use."""

    def __init__(
        self, purpose: Purpose, region: ComboBox, draw: PushButton, reference: ComboBox
    ) -> None:
        first = self._first = SpinBox(name="first", label="first frame")
        last = self._last = SpinBox(name="last", label="last frame")
        frame_range = Field((first, last), lambda: (first.value, last.value + 1))
        special = {"frame_range": frame_range, "region": Field.of(region)}
        self._reference = reference
        self._frame = LineEdit(
            name="reference_frame",
            label="onto frame",
            tooltip="The corrected movie lies on this frame, unless it is to lie on a picture.",
        )
        self._frame.native.setPlaceholderText("the median place")
        super().__init__(Group.PART, purpose, special, last=[draw, self._frame, reference])
        self._follow_make()
        purpose.make.changed.connect(self._follow_make)
        self.form.window.changed.connect(self._follow_window)

    def fit_to(self, count: int) -> None:
        """Start afresh for a stack of this many frames."""
        self._first.max = self._last.max = count - 1
        self._first.value, self._last.value = 0, count - 1
        with self.form.window.changed.blocked():
            self.form.window.value = self.form.step.value = ""
        self._frame.value, self._reference.value = "", None
        self._follow_make()

    @property
    def is_whole(self) -> bool:
        return bool(self._first.value == 0 and self._last.value == self._last.max)

    @property
    def reference(self) -> int | Sliceable | None:
        """For `estimate_motion`."""
        if self._reference.value is not None:
            return full_data(self._reference.value)
        if (text := self._frame.value.strip()) and not text.isdecimal():
            raise ValueError(f"“onto frame” takes a frame's number, not “{text}”.")
        if text and int(text) > self._last.max:
            raise ValueError(f"“onto frame” is {text}, but the last frame is {self._last.max}.")
        return int(text) if text else None

    def reference_in_words(self) -> list[str]:
        if self._purpose.make.value != Make.MOVIE:
            return []
        if self._reference.value is not None:
            return [f"onto picture {self._reference.value.name}"]
        return [f"onto frame {text}"] if (text := self._frame.value.strip()) else []

    def _follow_make(self) -> None:
        """A time-lapse has a window, and one picture has none."""
        make, window = self._purpose.make.value, self.form.window
        self._frame.visible = self._reference.visible = make == Make.MOVIE
        if make == Make.TIME_LAPSE and not window.value.strip():
            count = self._last.value + 1 - self._first.value
            window.value = str(max(min(_USUAL_WINDOW, count // 2), 2))
        elif make == Make.PICTURE:
            window.value = ""

    def _follow_window(self) -> None:
        make, given = self._purpose.make, bool(self.form.window.value.strip())
        if make.value in (Make.PICTURE, Make.TIME_LAPSE):
            make.value = (Make.TIME_LAPSE if given else Make.PICTURE).value

    def applies(self, name: str) -> bool:
        if name == "step":  # `restore` refuses one that is left over from an earlier window
            return self._purpose.make.value == Make.TIME_LAPSE
        return super().applies(name)


class _LayerList(Select):
    value: list[Image]

    def reset_choices(self, *_: object) -> None:
        """Keep the chosen layers through a rename."""
        chosen = self.value
        super().reset_choices()
        self.value = [layer for layer in chosen if layer in self.choices]


class AxisForm(OptionForm):
    """What the axes of a microscope's stack mean, and which other layers are its channels."""

    def __init__(
        self, purpose: Purpose, viewer: ViewerModel, layer_choice: ComboBox, split: PushButton
    ) -> None:
        self._viewer, self._layer = viewer, layer_choice
        self.time = ComboBox(choices=self._axes, **captions("time_axis"))
        self._channel = ComboBox(
            choices=lambda box: [("none", None), *self._axes(box)], **captions("channel_axis")
        )
        automatic = (
            "Automatic is the mean of an axis of channels, or the chosen layer among layers."
        )
        self._guide = ComboBox(choices=self._guides, **captions("guide_channel", automatic))
        self._channel.changed.connect(lambda: self._guide.reset_choices())
        self._others = _LayerList(
            name="channels",
            label="other channels",
            choices=self._other_layers,
            tooltip="Layers to restore with the chosen layer's selection and registration.",
        )
        self._others.native.setFixedHeight(_LAYER_LIST_HEIGHT)
        self._reopen = PushButton(
            name="reopen",
            text="Open again…",
            tooltip="State the file's axes, planes or channels that take turns, its dataset, or "
            "its Bayer pattern.",
        )
        self._reopen.changed.connect(self._ask_how_to_open)
        special = {box.name: Field.of(box) for box in (self.time, self._channel, self._guide)}
        super().__init__(Group.AXES, purpose, special, last=[self._others, split, self._reopen])

    def _ask_how_to_open(self) -> None:
        if self._layer.value is not None:
            self.dialog = ReopenDialog(self._viewer, self._layer.value, self.form.native)
            self.dialog.open()

    def _axes(self, _: ComboBox) -> list[tuple[str, int]]:
        if (layer := self._layer.value) is None:
            return []
        named = zip(layer.axis_labels[:-2], full_data(layer).shape)
        return [(_axis_title(axis, label, size), axis) for axis, (label, size) in enumerate(named)]

    def _guides(self, _: ComboBox) -> list[tuple[str, int | None]]:
        layer, axis = self._layer.value, self._channel.value
        names: Sequence[str | int] = ()
        if layer is not None and layer.rgb:
            names = ("red", "green", "blue")
        elif layer is not None and axis is not None and axis < layer.ndim:
            names = range(full_data(layer).shape[axis])
        return [("automatic", None), *((str(name), at) for at, name in enumerate(names))]

    def _other_layers(self, _: Select) -> list[tuple[str, Image]]:
        main = self._layer.value
        layers = self._viewer.layers if main is not None else []
        return [(other.name, other) for other in layers if is_channel_of(other, main)]

    def fit_to(self, layer: Image) -> None:
        self.form.reset_choices()
        likely = likely_axes(layer)
        self.time.value = likely.time_axis
        self._channel.value = None if layer.rgb else likely.channel_axis
        self._guide.value = None
        self.choose_siblings(layer)

    def choose_siblings(self, layer: Image) -> None:
        self._others.value = [one for one in self._others.choices if are_siblings(one, layer)]

    @property
    def channel_axis(self) -> int | None:
        return cast(int | None, self._channel.value)

    @property
    def channels(self) -> list[Image]:
        return list(self._others.value)


def _axis_title(axis: int, label: str, size: int) -> str:
    unnamed = label.lstrip("-").isdigit()  # napari's own labels are negative numbers
    return f"{axis}: {size} long" if unnamed else f"{axis}: {label}, {size} long"
