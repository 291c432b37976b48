"""The "Sharpen" widget, whose layer follows the sliders."""

from functools import partial
from typing import Any

from magicgui.widgets import FloatSlider
from qtpy.QtCore import QTimer

from napari_turbsub.frames import Array, Progress
from napari_turbsub.stages.finish.deconvolution import Sharpener
from napari_turbsub.viewer.layers.geometry import appearance, placement
from napari_turbsub.viewer.layers.runs import derived_from
from napari_turbsub.viewer.layers.stacks import full_data, why_not_a_picture

from .dock import Dock

_KEY = "turbsub_sharpen"
_SETTLE_MILLISECONDS = 20


def _why_not(layer: Any) -> str | None:
    return "is sharpened already" if _KEY in layer.metadata else why_not_a_picture(layer)


class SharpenWidget(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Sharpen", _why_not, "Restore a stack, or open a picture.")
        self.task.start_button.tooltip = "Estimate the blur, and start a new layer with it."
        self.sigma = FloatSlider(
            name="sigma", label="blur", max=6, step=0.05, tooltip="σ in pixels."
        )
        self.amount = FloatSlider(name="amount", value=1, max=2, step=0.05)
        self.damping = FloatSlider(
            name="damping",
            min=-1,
            max=3,
            step=0.1,
            tooltip="Powers of ten. Raise it against grain and ringing.",
        )
        self.choices.extend([self.sigma, self.amount, self.damping])
        self._sharpener: Sharpener | None = None
        self._preview: Any = None
        self._timer = QTimer(self.native, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(lambda: self.guarded(self._refresh))
        for slider in (self.sigma, self.amount, self.damping):
            slider.changed.connect(lambda: self._timer.start())
        self.layer.changed.connect(self._forget)
        self._layers_changed()

    def _forget(self) -> None:
        self._sharpener = self._preview = None

    def _start(self) -> None:
        self._forget()
        self._run(None)

    def _refresh(self) -> None:
        if self.task.busy:
            self._timer.start()
        elif self.layer.value is not None:
            self._run(self.sigma.value)

    def _run(self, sigma: float | None) -> None:
        layer, sharpener, picture = self.layer.value, self._sharpener, full_data(self.layer.value)
        settings = {"amount": self.amount.value, "damping": 10**self.damping.value}

        def work(_: Progress) -> tuple[Sharpener, dict[str, float], Array]:
            ready = sharpener or Sharpener(picture)
            used = {"sigma": ready.estimated_blur() if sigma is None else sigma, **settings}
            return ready, used, ready(**used)

        self.task.start(work, partial(self._show, layer, sigma is None), [layer])

    def _show(
        self, layer: Any, estimated: bool, outcome: tuple[Sharpener, dict[str, float], Array]
    ) -> None:
        if layer is not self.layer.value:
            return
        self._sharpener, used, image = outcome
        if self._preview not in self._viewer.layers:
            self._preview = self._viewer.add_image(
                image,
                name=f"{layer.name} sharpened",
                metadata={_KEY: {}, **derived_from(layer)},
                **appearance(layer),
                **placement(layer, range(2)),
            )
        self._preview.data = image
        self._preview.metadata = self._preview.metadata | {_KEY: {"format": 1, **used}}
        self._preview.visible = True
        if estimated:
            with self.sigma.changed.blocked():
                self.sigma.value = min(used["sigma"], self.sigma.max)
            if used["sigma"] < 0.3:
                self.task.say("It looks sharp already. Raise the blur to sharpen it all the same.")
