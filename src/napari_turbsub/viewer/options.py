"""The Restore widget's options, which stay folded away until asked for."""

from typing import Any

from magicgui.widgets import ComboBox, FloatSpinBox
from qtpy.QtCore import Qt

from ..models.tv import TV_KINDS
from .controls import form, number_in, optional_number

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
