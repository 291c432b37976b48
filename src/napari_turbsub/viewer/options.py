"""The Restore widget's options, which stay folded away until asked for."""

from typing import Any

from magicgui.widgets import FloatSpinBox

from .controls import form, number_in, optional_number


class WeightOptions:
    def __init__(self) -> None:
        self._numbers = [
            optional_number(
                "quality_weight",
                "sharpness λ",
                "Raise it to prefer sharp frames to undistorted ones.",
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
        self.form = form(*self._numbers, self._presmooth)

    def values(self) -> dict[str, Any]:
        numbers = {field.name: number_in(field) for field in self._numbers}
        return numbers | {"presmooth": self._presmooth.value}
