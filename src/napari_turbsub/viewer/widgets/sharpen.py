"""The "Sharpen" widget, whose layer follows the sliders."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import prod

import numpy as np
from magicgui.widgets import FloatSlider
from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import QTimer

from napari_turbsub.finishing.blur import LEAST_VISIBLE, Blur
from napari_turbsub.finishing.blurring import sharpening_in_words
from napari_turbsub.finishing.sharpening import Settings, Sharpener
from napari_turbsub.frames import Array
from napari_turbsub.notes import NoteKind
from napari_turbsub.progress import Progress, report
from napari_turbsub.viewer.controls.basic import button
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.controls.saving import IMAGE_ENTRIES, save_picture
from napari_turbsub.viewer.layers.geometry import appearance, leave_grid, same_placement
from napari_turbsub.viewer.layers.links import (
    MAP_ROLES,
    RECORD,
    VIDEO,
    LayerLink,
    Role,
    derived_from,
)
from napari_turbsub.viewer.layers.records import with_note
from napari_turbsub.viewer.layers.stacks import full_data

_KEY = "turbsub_sharpen"
_FORMAT = 2
_SETTLE_MILLISECONDS = 20  # a drag's burst of changes then starts one run
_MOST_VALUES = 2**26  # in a layer; all its pictures are sharpened at each move of a slider
_BANDS = {"fine": 1, "medium": 2, "coarse": 4}  # pixels


@dataclass(frozen=True)
class _Outcome:
    sharpeners: list[Sharpener]  # kept for the next move of a slider, as they are slow to make
    settings: Settings
    image: Array


def _why_not(layer: Layer) -> str | None:
    if not isinstance(layer, Image):
        return "is not an image layer"
    if VIDEO in layer.metadata:
        return "is a video, which Restore can sharpen"
    if LayerLink.of(layer).role in MAP_ROLES:
        return "is a map"
    if LayerLink.of(layer).role is Role.BEFORE:
        return "belongs to the wipe"
    if _KEY in layer.metadata:
        return "is sharpened already"
    return (
        "is too large a stack"
        if prod(full_data(layer).shape) > _MOST_VALUES and layer.ndim > 2
        else None
    )


def _is_restored(layer: Image) -> bool:
    return RECORD in layer.metadata and LayerLink.of(layer).role is Role.RESTORED


def _measured_blur(layer: Image) -> Mapping[str, float] | None:
    """What the frames showed, or none if the run has undone it already."""
    record = layer.metadata[RECORD] if _is_restored(layer) else {}
    if not record.get("blur"):
        return None
    blur = Blur.from_mapping(record["blur"])
    return (blur.with_sigma(0) if NoteKind.SHARPENED in record["note_kinds"] else blur).as_mapping()


def _noted(layer: Image, outcome: _Outcome) -> dict[str, object]:
    """The layer's record, if it is a restored picture, with a note of the sharpening."""
    if not _is_restored(layer):
        return {}
    return with_note(layer.metadata, NoteKind.SHARPENED, sharpening_in_words(outcome.settings))


class SharpenWidget(Dock):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, "Sharpen", _why_not, "Restore a stack, or open a picture.")
        self.task.start_button.tooltip = "Start a new layer from the measured or estimated blur."
        self.sigma = FloatSlider(
            name="sigma",
            label="blur",
            max=6,
            step=0.01,
            tooltip="As the σ of a Gaussian, in pixels.",
        )
        self.amount = FloatSlider(
            name="amount", value=1, max=2, step=0.05, tooltip="How much of the blur to undo."
        )
        self.damping = FloatSlider(
            name="damping",
            label="noise",
            min=-1,
            max=3,
            step=0.1,
            tooltip="Powers of ten. Raise it against grain and ringing.",
        )
        self.choices.extend([self.sigma, self.amount])
        for band, pixels in _BANDS.items():
            tooltip = f"Add detail of about {pixels} px. 1 doubles it."
            self.choices.append(FloatSlider(name=band, min=-1, max=5, step=0.05, tooltip=tooltip))
        self.fine, self.medium, self.coarse = (self.choices[band] for band in _BANDS)
        self.choices.append(self.damping)
        self.save = button(
            "Save image…", "Save the sharpened picture.", lambda: self.guarded(self._save)
        )
        self.save.setEnabled(False)
        self.insert_below_task(self.save)
        self._outcome: _Outcome | None = None
        self._preview: Image | None = None
        self._sigma_moved = False
        self._timer = QTimer(self.native, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(lambda: self.guarded(self._refresh))
        for slider in list(self.choices)[1:]:
            slider.changed.connect(lambda: self._timer.start())
        self.sigma.changed.connect(lambda: setattr(self, "_sigma_moved", True))
        self.layer.changed.connect(self._forget)
        self.layers_changed()

    def prefers(self, layer: Layer) -> bool:
        """A stack of raw frames can be chosen, but does not take over."""
        return super().prefers(layer) and (layer.ndim == 2 or _is_restored(layer))

    def _forget(self) -> None:
        self._outcome, self._preview, self._sigma_moved = None, None, False
        self.save.setEnabled(False)

    def _save(self) -> None:
        if self._preview is None or self._preview not in self.viewer.layers:
            raise ValueError("The sharpened layer has been removed. Press Sharpen again.")
        save_picture(self.task, [self._preview], IMAGE_ENTRIES[0])

    def start_task(self) -> None:
        self._forget()
        self._run()

    def _refresh(self) -> None:
        if self.task.busy:
            self._timer.start()
        elif self.layer.value is not None:
            self._run()

    def _run(self) -> None:
        layer, earlier = self.layer.value, self._outcome
        pictures, leading = full_data(layer), full_data(layer).shape[: layer.ndim - 2]
        # The slider makes a measured blur stronger or weaker. A lone picture's becomes a Gaussian.
        asked = Settings(
            sigma=self.sigma.value if self._sigma_moved else None,
            amount=self.amount.value,
            damping=10**self.damping.value,
            blur=_measured_blur(layer),
            **{band: self.choices[band].value for band in _BANDS},
        )

        def work(progress: Progress) -> _Outcome:
            places, settings = list(np.ndindex(*leading)), asked
            sharpeners = (
                earlier.sharpeners if earlier else [Sharpener(pictures[at]) for at in places]
            )
            if asked.sigma is None:
                blur = asked.blur or sharpeners[len(places) // 2].estimated_blur
                settings = replace(asked, blur=blur, sigma=Blur.from_mapping(blur).sigma)
            image = np.empty(pictures.shape, np.float32)
            for done, (place, sharpener) in enumerate(zip(places, sharpeners)):
                report(progress, "Sharpening", done, len(places))
                image[place] = sharpener(settings)
            return _Outcome(sharpeners, settings, image)

        self.task.start(work, partial(self._show, layer), [layer])

    def _uncover_channels(self, layer: Image) -> None:
        """The lowest channel is opaque, so its new top layer belongs under those that add to it."""
        layers = self.viewer.layers
        between = [one for one in layers[layers.index(layer) + 1 : -1] if one.visible]
        if between and all(one.blending == "additive" for one in between):
            layers.move(len(layers) - 1, layers.index(between[0]))

    def _show(self, layer: Image, outcome: _Outcome) -> None:
        if layer is not self.layer.value:
            return
        self._outcome = outcome
        if self._preview is None or self._preview not in self.viewer.layers:
            leave_grid(self.viewer)
            self._preview = self.viewer.add_image(
                outcome.image,
                name=f"{layer.name} sharpened",
                metadata={_KEY: {}, **derived_from(layer), **_noted(layer, outcome)},
                **appearance(layer),
                **same_placement(layer),
            )
            self._uncover_channels(layer)
        self._preview.data = outcome.image
        record = {"format": _FORMAT, **asdict(outcome.settings)}
        self._preview.metadata = self._preview.metadata | {_KEY: record} | _noted(layer, outcome)
        self.save.setEnabled(True)
        self._preview.visible = True
        if layer.blending == "additive":  # or the two would add up
            layer.visible = False
        if not self._sigma_moved:
            sigma = outcome.settings.sigma or 0
            with self.sigma.changed.blocked():
                self.sigma.max = max(self.sigma.max, float(np.ceil(1.5 * sigma)))
                self.sigma.value = sigma
            if sigma < LEAST_VISIBLE and not any(self.choices[band].value for band in _BANDS):
                self.task.say("It shows next to no blur. Raise fine or medium to add detail.")
