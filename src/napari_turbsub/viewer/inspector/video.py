"""What the dock shows while a steady video is selected."""

from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_turbsub.viewer.controls.basic import button, column, text_label
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.layers.links import VIDEO
from napari_turbsub.viewer.playback import Playback

from .saving import save_video

_POLL_MILLISECONDS = 200
_HOW = "Press ▶ under the canvas to play it. Hide its layer to see the recording."
_WAITING = "Computing this frame. Until it is ready, a nearby or the recorded one is shown."


class VideoPanel(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.layer: Layer | None = None
        self.summary, self.state = text_label("summary"), text_label("state")
        self.save = button(
            "Save video…",
            "Compute every frame, and write them as MP4, TIFF, SER or zarr.",
            lambda: dock.guarded(lambda: save_video(dock.task, self.layer)),
        )
        column(self.summary.native, self.save, self.state.native, within=self)
        self.layout().addStretch()
        self._timer = QTimer(self, interval=_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._show_state)

    def follow(self, layer: Layer | None) -> None:
        is_video = layer is not None and isinstance(getattr(layer, "data", None), Playback)
        self.layer = layer if is_video else None
        self.setVisible(is_video)
        (self._timer.start if is_video else self._timer.stop)()
        if self.layer is not None:
            count = self.layer.data.shape[self.layer.data.recording.time_axis]
            notes = self.layer.metadata.get(VIDEO, {}).get("notes", [])
            self.summary.value = " ".join([f"A steady video of {count} frames.", *notes])
            self._show_state()

    def _show_state(self) -> None:
        if self.layer is not None:
            self.state.value = f"{_HOW}\n{_WAITING}" if self.layer.data.is_computing else _HOW
