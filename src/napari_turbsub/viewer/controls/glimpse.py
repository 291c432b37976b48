"""The picture so far, shown in the dock during a long run. It never becomes a layer."""

from collections import deque
from collections.abc import Callable

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QSizePolicy

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.units import finite_range

from .task import TaskBar

_HEIGHT = 220  # pixels of the screen
_POLL_MILLISECONDS = 100


class GlimpseView(QLabel):
    def __init__(self, task: TaskBar) -> None:
        super().__init__(objectName="glimpse", alignment=Qt.AlignmentFlag.AlignCenter)
        self.setToolTip("The picture so far. It improves as the run goes on.")
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._task = task
        self._waiting: deque[Array] = deque(maxlen=1)
        self._timer = QTimer(self, interval=_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        self.hide()

    def watcher(self) -> Callable[[Array], None]:
        """For the job that is about to start. Its thread may call this, even once we have gone."""
        waiting = self._waiting
        self._timer.start()
        return lambda picture: waiting.append(_in_bytes(picture))

    def _poll(self) -> None:
        if not self._task.busy:
            self._timer.stop()
            self._waiting.clear()
            self.clear()
            self.hide()
        elif self._waiting:
            pixels = self._waiting.pop()
            height, width, _ = pixels.shape
            image = QImage(pixels.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888)
            how = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
            self.setPixmap(
                QPixmap.fromImage(image).scaled(self._task.native.width(), _HEIGHT, *how)
            )
            self.show()


def _in_bytes(picture: Array) -> Array:
    """RGB, from its darkest to its brightest."""
    colours = picture if picture.shape[2:] == (3,) else np.dstack([grey(picture)] * 3)
    low, high = finite_range(colours)
    shares = np.nan_to_num((colours.astype(float) - low) / ((high - low) or 1)).clip(0, 1)
    return np.asarray(255 * shares, np.uint8)
