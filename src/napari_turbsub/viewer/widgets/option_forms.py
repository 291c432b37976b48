"""The Restore widget's options, which stay folded away until asked for."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, Select, SpinBox
from qtpy.QtCore import Qt

from napari_turbsub.viewer.layers.stacks import full_data, is_channel_of, likely_axes

from .controls import form, number_in, optional_number

TV_KINDS = ("isotropic", "anisotropic")
_WHEN_TO_PICK = {
    "iris": "IRIS suits most recordings, and is the fastest.",
    "liris": "LIRIS is for severe turbulence with few mild frames. It is slower.",
    "tviris": "TVIRIS is for noisy frames. It also denoises the picture.",
}


def model_choice() -> Any:
    choices = [(name.upper(), name) for name in _WHEN_TO_PICK]
    combo = ComboBox(name="model", choices=choices, tooltip="\n".join(_WHEN_TO_PICK.values()))
    for row, advice in enumerate(_WHEN_TO_PICK.values()):
        combo.native.setItemData(row, advice, Qt.ItemDataRole.ToolTipRole)
    return combo


class WeightOptions:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._numbers = [
            optional_number(
                "quality_weight", "sharpness λ", "Raise it to prefer sharp to undistorted frames."
            ),
            optional_number("size_weight", "size τ", "Raise it to keep more frames."),
            optional_number("size_decay", "decay ρ", "Lower it to keep rewarding large subsets."),
        ]
        self._presmooth = FloatSpinBox(
            name="presmooth",
            value=1.0,
            max=10,
            step=0.25,
            tooltip="Blur in pixels used for scoring only, so that noise does not pass for "
            "sharpness. 0 is the algorithm as published.",
        )
        self._tv_weight = optional_number("tv_weight", "smoothing μ", "Raise it to smooth more.")
        self._tv = ComboBox(
            name="tv",
            label="TV",
            choices=TV_KINDS,
            tooltip="Anisotropic favours horizontal and vertical edges, as in buildings and text.",
        )
        self.form = form(*self._numbers, self._presmooth, self._tv_weight, self._tv)
        model.changed.connect(self._show_models_own)
        self._show_models_own()

    def _show_models_own(self) -> None:
        self._tv_weight.visible = self._tv.visible = self._model.value == "tviris"

    def values(self) -> dict[str, Any]:
        values: dict[str, Any] = {field.name: number_in(field) for field in self._numbers}
        if self._model.value == "tviris":
            values |= {"tv_weight": number_in(self._tv_weight), "tv": self._tv.value}
        return values | {"model": self._model.value, "presmooth": self._presmooth.value}


class StageOptions:
    def __init__(self) -> None:
        self.form = form(
            CheckBox(name="stabilize", value=True, tooltip="Follow drift and jitter."),
            CheckBox(
                name="register",
                value=True,
                tooltip="Undo each frame's warp, and favour the frames that are locally sharp.",
            ),
            ComboBox(
                name="whole_recording",
                label="fuse",
                choices=[("find out", None), ("the calm frames", False), ("all frames", True)],
                tooltip="Through water no frame is calm, and all of them are needed.",
            ),
        )

    def values(self) -> dict[str, Any]:
        return {widget.name: widget.value for widget in self.form}


class PartOptions:
    """Which frames and pixels to use."""

    def __init__(self, region: Any) -> None:
        self._first = SpinBox(name="first", label="first frame")
        self._last = SpinBox(name="last", label="last frame")
        self._window = optional_number(
            "window", "window", "Restore every run of this many frames, for a time-lapse.", "off"
        )
        self._step = optional_number("step", "step", "Frames between windows.", "half a window")
        self._region = region
        self.form = form(self._first, self._last, region, self._window, self._step)

    def fit_to(self, count: int) -> None:
        """Start afresh for a stack of this many frames."""
        self._first.max = self._last.max = count - 1
        self._first.value, self._last.value = 0, count - 1
        self._window.value = self._step.value = ""

    def values(self) -> dict[str, Any]:
        window = number_in(self._window)
        return {
            "frame_range": (self._first.value, self._last.value + 1),
            "region": self._region.value,
            "window": window,
            "step": window and number_in(self._step),
        }


class _LayerList(Select):
    value: Any

    def reset_choices(self, *_: Any) -> None:
        """Keep the chosen layers through a rename."""
        chosen = self.value
        super().reset_choices()
        self.value = [layer for layer in chosen if layer in self.choices]


class AxisOptions:
    """What the axes of a microscope's stack mean, and which other layers are its channels."""

    def __init__(self, viewer: Any, layer: Any) -> None:
        self._viewer, self._layer = viewer, layer
        self.time = ComboBox(name="time_axis", label="time axis", choices=self._axes)
        self._channel = ComboBox(
            name="channel_axis",
            label="channel axis",
            choices=lambda box: [("none", None), *self._axes(box)],
            tooltip="Channels share one selection and registration. Other axes are restored apart.",
        )
        self._guide = ComboBox(
            name="guide_channel",
            label="guide channel",
            choices=self._guides,
            tooltip="The channel to select and register by. Automatic is the mean of an axis of "
            "channels, or the chosen layer among layers.",
        )
        self._channel.changed.connect(lambda: self._guide.reset_choices())
        self._others = _LayerList(
            name="channels",
            label="other channels",
            choices=self._other_layers,
            tooltip="Layers to restore with the chosen layer's selection and registration.",
        )
        self._others.native.setFixedHeight(52)
        self.form = form(self.time, self._channel, self._guide, self._others)

    def _axes(self, _: Any) -> list[tuple[str, int]]:
        if (layer := self._layer.value) is None:
            return []
        named = zip(layer.axis_labels[:-2], full_data(layer).shape)
        return [
            (
                f"{axis}: {size} long"
                if label.lstrip("-").isdigit()
                else f"{axis}: {label}, {size} long",
                axis,
            )
            for axis, (label, size) in enumerate(named)
        ]

    def _guides(self, _: Any) -> list[tuple[str, int | None]]:
        layer, axis = self._layer.value, self._channel.value
        names: Sequence[Any] = ()
        if layer is not None and layer.rgb:
            names = ("red", "green", "blue")
        elif layer is not None and axis is not None and axis < layer.ndim:
            names = range(full_data(layer).shape[axis])
        return [("automatic", None), *((str(name), at) for at, name in enumerate(names))]

    def _other_layers(self, _: Any) -> list[tuple[str, Any]]:
        main = self._layer.value
        layers = self._viewer.layers if main is not None else []
        return [(other.name, other) for other in layers if is_channel_of(other, main)]

    def fit_to(self, layer: Any) -> None:
        self.form.reset_choices()
        likely = likely_axes(layer)
        self.time.value = likely["time_axis"]
        self._channel.value = None if layer.rgb else likely["channel_axis"]
        self._guide.value = None

    @property
    def channels(self) -> list[Any]:
        return list(self._others.value)

    def values(self) -> dict[str, Any]:
        return {
            "time_axis": self.time.value,
            "channel_axis": self._channel.value,
            "guide_channel": self._guide.value,
        }
