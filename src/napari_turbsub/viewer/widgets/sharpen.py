"""The "Sharpen" widget, whose layer follows the sliders."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
from magicgui.widgets import FloatSlider
from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import QTimer

from napari_turbsub.frames import Array, Progress
from napari_turbsub.stages.finish.deconvolution import Sharpener
from napari_turbsub.viewer.layers.geometry import appearance, picture_placement
from napari_turbsub.viewer.layers.links import derived_from
from napari_turbsub.viewer.layers.stacks import full_data, why_not_a_picture

from .dock import Dock

_KEY = "turbsub_sharpen"
_FORMAT = 1
_SETTLE_MILLISECONDS = 20  # a drag's burst of changes then starts one run
_LEAST_VISIBLE_BLUR = 0.3  # σ in pixels; undoing less changes nothing that the eye sees


@dataclass(frozen=True)
class _Settings:
    """The options of `sharpen`, as the layer's metadata lists them."""

    sigma: float
    amount: float
    damping: float


@dataclass(frozen=True)
class _Outcome:
    sharpener: Sharpener  # kept for the next move of a slider, as it is slow to make
    settings: _Settings
    image: Array
    estimated: bool  # whether the blur came from the picture, not from the slider


def _why_not(layer: Layer) -> str | None:
    return "is sharpened already" if _KEY in layer.metadata else why_not_a_picture(layer)


class SharpenWidget(Dock):
    def __init__(self, napari_viewer: ViewerModel) -> None:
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
        self._preview: Image | None = None
        self._timer = QTimer(self.native, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(lambda: self.guarded(self._refresh))
        for slider in (self.sigma, self.amount, self.damping):
            slider.changed.connect(lambda: self._timer.start())
        self.layer.changed.connect(self._forget)
        self.layers_changed()

    def _forget(self) -> None:
        self._sharpener = self._preview = None

    def start_task(self) -> None:
        self._forget()
        self._run(None)

    def _refresh(self) -> None:
        if self.task.busy:
            self._timer.start()
        elif self.layer.value is not None:
            self._run(self.sigma.value)

    def _run(self, sigma: float | None) -> None:
        """Sharpen by this blur, or else by an estimate of it."""
        layer, sharpener, picture = self.layer.value, self._sharpener, full_data(self.layer.value)
        amount, damping = self.amount.value, 10**self.damping.value

        def work(_: Progress) -> _Outcome:
            ready = sharpener or Sharpener(np.asarray(picture))
            used = _Settings(ready.estimated_blur() if sigma is None else sigma, amount, damping)
            return _Outcome(ready, used, ready(**asdict(used)), estimated=sigma is None)

        self.task.start(work, partial(self._show, layer), [layer])

    def _show(self, layer: Image, outcome: _Outcome) -> None:
        if layer is not self.layer.value:
            return
        self._sharpener = outcome.sharpener
        if self._preview is None or self._preview not in self.viewer.layers:
            self._preview = self.viewer.add_image(
                outcome.image,
                name=f"{layer.name} sharpened",
                metadata={_KEY: {}, **derived_from(layer)},
                **appearance(layer),
                **picture_placement(layer),
            )
        self._preview.data = outcome.image
        record = {"format": _FORMAT, **asdict(outcome.settings)}
        self._preview.metadata = self._preview.metadata | {_KEY: record}
        self._preview.visible = True
        if outcome.estimated:
            with self.sigma.changed.blocked():
                self.sigma.value = min(outcome.settings.sigma, self.sigma.max)
            if outcome.settings.sigma < _LEAST_VISIBLE_BLUR:
                self.task.say("It looks sharp already. Raise the blur to sharpen it all the same.")
