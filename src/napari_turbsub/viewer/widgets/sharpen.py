"""The "Sharpen" widget, whose layer follows the sliders."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import prod

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSlider
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from napari_turbsub.finishing.blur import LEAST_VISIBLE, Blur
from napari_turbsub.finishing.results import advice_on, sharpening_in_words, tone_note
from napari_turbsub.finishing.sharpening import Settings, Sharpener
from napari_turbsub.finishing.tone import Tone, Toner
from napari_turbsub.frames import Array, Sliceable
from napari_turbsub.notes import NoteKind
from napari_turbsub.progress import Progress, report
from napari_turbsub.viewer.controls.basic import button, row
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.controls.saving import IMAGE_ENTRIES, save_picture
from napari_turbsub.viewer.controls.wipe import WipeBar
from napari_turbsub.viewer.inspector.saving import save_video
from napari_turbsub.viewer.layers.geometry import appearance, leave_grid, same_placement
from napari_turbsub.viewer.layers.links import (
    COMBINED,
    MAP_ROLES,
    RECORD,
    VIDEO,
    LayerLink,
    Role,
    derived_from,
)
from napari_turbsub.viewer.layers.on_screen import Limits, fitted_limits
from napari_turbsub.viewer.layers.records import with_note
from napari_turbsub.viewer.layers.stacks import full_data
from napari_turbsub.viewer.layers.wipe import PictureWipe
from napari_turbsub.viewer.playback import Playback

from .sharpen_video import SharpVideo, sharpened_video, shown_video

_KEY, _TONE_KEY = "turbsub_sharpen", "turbsub_finish"
_FORMAT, _TONE_FORMAT = 2, 1
_SETTLE_MILLISECONDS = 20  # a drag's burst of changes then starts one run
_MOST_VALUES = 2**26  # in a layer; all its pictures are sharpened at each move of a slider
_BANDS = {"fine": 1, "medium": 2, "coarse": 4}  # pixels


@dataclass(frozen=True)
class _Outcome:
    sharpeners: list[Sharpener]  # kept for the next move of a slider, as they are slow to make
    settings: Settings
    tone: Tone
    image: Array
    before: Array  # with the same tone, so that only the sharpening differs


def _why_not(layer: Layer) -> str | None:
    if not isinstance(layer, Image):
        return "is not an image layer"
    if LayerLink.of(layer).role in MAP_ROLES:
        return "is a map"
    if LayerLink.of(layer).role is Role.BEFORE:
        return "belongs to the wipe"
    if _KEY in layer.metadata:
        return "is sharpened already"
    is_large = prod(full_data(layer).shape) > _MOST_VALUES and layer.ndim > 2
    return "is too large a stack" if is_large and not isinstance(layer.data, Playback) else None


def _is_restored(layer: Image) -> bool:
    return RECORD in layer.metadata and LayerLink.of(layer).role is Role.RESTORED


def _measured_blur(layer: Image) -> Mapping[str, float] | None:
    """What the frames showed, or none if the run has undone it already."""
    record = layer.metadata[RECORD] if _is_restored(layer) else {}
    if not record.get("blur"):
        return None
    blur = Blur.from_mapping(record["blur"])
    is_undone = NoteKind.SHARPENED in record["note_kinds"]
    return Blur(finest=blur.finest).as_mapping() if is_undone else dict(record["blur"])


def _noted(layer: Image, outcome: _Outcome) -> dict[str, object]:
    """The layer's record, if it is a restored picture, with a note of the sharpening."""
    if not _is_restored(layer):
        return {COMBINED: layer.metadata[COMBINED]} if COMBINED in layer.metadata else {}
    noted = with_note(layer.metadata, NoteKind.SHARPENED, sharpening_in_words(outcome.settings))
    note = tone_note(outcome.tone)
    return with_note(noted, note.kind, note) if outcome.tone else noted


def _worked_out(
    pictures: Sliceable,
    leading: tuple[int, ...],
    asked: Settings,
    tone: Tone,
    earlier: _Outcome | None,
    progress: Progress,
) -> _Outcome:
    places, settings = list(np.ndindex(*leading)), asked
    sharpeners = earlier.sharpeners if earlier else [Sharpener(pictures[at]) for at in places]
    if asked.sigma is None:
        blur = asked.blur or sharpeners[len(places) // 2].estimated_blur
        settings = replace(asked, blur=blur, sigma=Blur.from_mapping(blur).sigma)
    image, before = np.empty(pictures.shape, np.float32), np.asarray(pictures)
    for done, (place, sharpener) in enumerate(zip(places, sharpeners)):
        report(progress, "Sharpening", done, len(places))
        image[place] = sharpener(settings)
    if tone:
        toner = Toner.fitted(tone, lambda: (image[place] for place in places))
        image, before = (
            np.reshape([toner(one[place]) for place in places], one.shape)
            for one in (image, before)
        )
    return _Outcome(sharpeners, settings, tone, image, before)


class SharpenWidget(Dock):
    wanted_height = 440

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
        self._add_tone()
        self._add_buttons()
        self._outcome: _Outcome | None = None
        self._preview: Image | None = None
        self._fitted: Limits | None = None  # the preview's contrast, as it was last set here
        self._sigma_moved = False
        self._timer = QTimer(self.native, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(lambda: self.guarded(self._refresh))
        controls = [one for one in list(self.choices)[1:] if one is not self._switches]
        self._defaults = [(one, one.value) for one in (*controls, *self._switches)]
        for control, _ in self._defaults:
            control.changed.connect(lambda: self._timer.start())
        self.sigma.changed.connect(lambda: setattr(self, "_sigma_moved", True))
        self.layer.changed.connect(self._forget)
        self.layers_changed()

    def _add_tone(self) -> None:
        self.balance = CheckBox(name="balance", tooltip="Make the sky and the subject neutral.")
        self.stretch = CheckBox(name="stretch", tooltip="From black to white, as 0 to 1.")
        self._switches = Container(
            widgets=[self.balance, self.stretch], layout="horizontal", labels=False, label="tone"
        )
        self._switches.margins = (0, 0, 0, 0)
        self.gamma = FloatSlider(
            name="gamma", value=1, min=0.2, max=2, step=0.01, tooltip="Below 1 brightens."
        )
        self.saturation = FloatSlider(
            name="saturation", value=1, max=3, step=0.05, tooltip="0 is grey."
        )
        self.choices.extend([self._switches, self.gamma, self.saturation])

    def _add_buttons(self) -> None:
        tooltip = "The picture as it was left of a line, and sharpened right of it."
        self.wipe = WipeBar(self, self._wipe, "Before / after", tooltip)
        self.reset = button("Reset", "Go back to the measured blur, with no tone.", self._reset)
        self.save = button("Save image…", "Save it as on screen.", lambda: self.guarded(self._save))
        self.insert_below_task(row(self.wipe.toggle, self.reset, self.save))
        self.insert_below_task(self.wipe)
        self._offer_buttons(False)

    def _offer_buttons(self, has_preview: bool) -> None:
        self.save.setText("Save image…")
        self.save.setEnabled(has_preview)
        self.wipe.toggle.setEnabled(has_preview)

    def prefers(self, layer: Layer) -> bool:
        """A stack of raw frames can be chosen, but does not take over."""
        is_picture = super().prefers(layer) and (layer.ndim == 2 or _is_restored(layer))
        return is_picture or VIDEO in layer.metadata

    def layers_changed(self, event: Event | None = None) -> None:
        super().layers_changed(event)
        if self._preview is not None and self._preview not in self.viewer.layers:
            self._outcome, self._preview = None, None
            self.wipe.end_soon()
            self._offer_buttons(False)

    def _forget(self) -> None:
        self._outcome, self._preview, self._sigma_moved = None, None, False
        self.wipe.end_soon()
        is_video = isinstance(getattr(self.layer.value, "data", None), Playback)
        for control in (self._switches, self.gamma, self.saturation):
            control.enabled = not is_video  # a tone is fitted to all the pictures at once
        self._offer_buttons(False)

    def _reset(self) -> None:
        for control, value in self._defaults:
            control.value = value
        self._sigma_moved = False
        if self._preview is None:
            self._timer.stop()

    def _open_preview(self) -> Image:
        if self._preview is None or self._preview not in self.viewer.layers:
            raise ValueError("The sharpened layer has been removed. Press Sharpen again.")
        return self._preview

    def _save(self) -> None:
        if isinstance((preview := self._open_preview()).data, Playback):
            save_video(self.task, preview)
        else:
            save_picture(self.task, self.viewer, [preview], IMAGE_ENTRIES[0])

    def _wipe(self) -> PictureWipe:
        preview = self._open_preview()
        preview.visible = True
        return PictureWipe(self.viewer, preview, self._before)

    def _before(self) -> Array:
        assert self._outcome is not None  # the wipe ends when that is forgotten
        return self._outcome.before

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
        if isinstance(layer.data, Playback):
            sharpen = partial(sharpened_video, layer.data.video, asked)
            self.task.start(sharpen, partial(self._play, layer), [layer])
            return
        tone = Tone(self.balance.value, self.stretch.value, self.gamma.value, self.saturation.value)
        work = partial(_worked_out, pictures, leading, asked, tone, earlier)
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
        was_stretched = self._outcome is not None and self._outcome.tone.stretch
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
            self._fitted = None
        self._preview.data = outcome.image
        self._fit_contrast(self._preview, outcome, was_stretched)
        records = {
            _KEY: {"format": _FORMAT, **asdict(outcome.settings)},
            _TONE_KEY: {"format": _TONE_FORMAT, **asdict(outcome.tone)},
        }
        self._preview.metadata = self._preview.metadata | records | _noted(layer, outcome)
        self.wipe.refresh()
        self._offer_buttons(True)
        self._preview.visible = True
        if layer.blending == "additive":  # or the two would add up
            layer.visible = False
        self._advise(outcome.settings)

    def _play(self, layer: Image, outcome: SharpVideo) -> None:
        if layer is self.layer.value:
            record = {_KEY: {"format": _FORMAT, **asdict(outcome.settings)}}
            self._preview = shown_video(self.viewer, layer, self._preview, outcome, record)
            self.save.setEnabled(True)
            self.save.setText("Save video…")
            self._advise(outcome.settings)

    def _advise(self, settings: Settings) -> None:
        if not self._sigma_moved and settings.blur:
            sigma = settings.sigma or 0
            with self.sigma.changed.blocked():
                self.sigma.max = max(self.sigma.max, float(np.ceil(1.5 * sigma)))
                self.sigma.value = sigma
            advice = advice_on(Blur.from_mapping(settings.blur))
            if sigma < LEAST_VISIBLE and not any(self.choices[band].value for band in _BANDS):
                advice = advice or ["Found no blur to undo. Raise fine or medium to add detail."]
            self.task.say(" ".join(advice))

    def _fit_contrast(self, preview: Image, outcome: _Outcome, was_stretched: bool) -> None:
        """Unless the user has set it, and the values are still in the same units."""
        is_ours = self._fitted is None or np.allclose(self._fitted, preview.contrast_limits)
        if is_ours or outcome.tone.stretch != was_stretched:
            self._fitted = (0, 1) if outcome.tone.stretch else fitted_limits(outcome.image)
            preview.contrast_limits_range = preview.contrast_limits = self._fitted
