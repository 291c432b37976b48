"""What the dock shows for a corrected movie: its drift, and the uses of its motion."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from napari.components import ViewerModel
from napari.layers import Image, Layer, Points
from qtpy.QtWidgets import QLabel, QWidget

from napari_turbsub.frames.provenance import with_axes_of
from napari_turbsub.motion.record import Motion, movement_of
from napari_turbsub.origin import Origin
from napari_turbsub.pipeline.applying import as_movie, fitting_source, moved_planes
from napari_turbsub.progress import Progress
from napari_turbsub.saving import check_movie_fit, save_frames
from napari_turbsub.viewer.controls.basic import button, column, row, text_label
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.controls.saving import MOTION_FILTER, MOVIE_FILTERS, ask_and_write
from napari_turbsub.viewer.controls.task import TaskBar
from napari_turbsub.viewer.layers.corrected import (
    Correction,
    add_corrected,
    correction_of,
    why_not_movable,
)
from napari_turbsub.viewer.layers.geometry import index_on, origin_in
from napari_turbsub.viewer.layers.links import CORRECTED, LayerLink
from napari_turbsub.viewer.layers.stacks import DescribedStack, is_channel_of

from .drift import DriftPlot
from .headline import for_the_dock

_LEAST_PLOT_HEIGHT = 170  # pixels


def start_correcting(
    task: TaskBar,
    viewer: ViewerModel,
    sources: Sequence[Image],
    motion_of: Callable[[Progress], Motion],
    edges: str | None = None,
    onto: Image | None = None,
) -> None:
    """Add the corrected movie of these channels, once their motion is known."""
    stack = DescribedStack(sources)
    origin = () if onto is None else origin_in(sources[0], onto)

    def work(progress: Progress) -> Correction:
        motion = motion_of(progress)
        source = fitting_source(stack, movement_of(motion).recorded)
        return Correction.of(motion, edges, with_axes_of(source, Origin()).axes, origin)

    task.start(work, lambda made: add_corrected(viewer, sources, made, sources[0]), sources)


class MotionPanel(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._viewer = dock, dock.viewer
        self.correction: Correction | None = None
        self.summary, self.plot = text_label("summary"), DriftPlot()
        self.plot.setMinimumHeight(_LEAST_PLOT_HEIGHT)
        self.target = dock.layer_choice(
            "apply_to",
            why_not_movable,
            none="choose a layer",
            tooltip="An image, labels or points that lie on the recording as it was.",
        )

        def guarded(action: Callable[[Correction], None]) -> Callable[[], None]:
            return lambda: dock.guarded(lambda: action(cast(Correction, self.correction)))

        self.apply = button("Apply", "Add a corrected copy of that layer.", guarded(self._apply))
        self.save_movie = button(
            "Save movie…", "All its channels, with zeros in the margins.", guarded(self._save_movie)
        )
        self.save_motion = button(
            "Save motion…", "To move other files in the same way.", guarded(self._save_motion)
        )
        applying = row(QLabel("move too"), self.target.native, self.apply)
        applying.layout().setStretch(1, 1)
        saving = row(self.save_movie, self.save_motion)
        column(self.summary.native, self.plot, applying, saving, within=self)
        self.layout().setStretch(1, 1)
        self.target.changed.connect(self._enable_buttons)

    def follow(self, layer: Layer | None) -> None:
        """The panel stays while layers are selected to which its motion could be applied."""
        correction = correction_of(layer)
        if correction is None and (
            layer is None or not isinstance(layer, Image) or not why_not_movable(layer)
        ):
            correction = self.correction if self._layers() else None
        if correction is not None and correction is not self.correction:
            self.plot.show_movement(correction.movement, correction.axes)
            count = len(correction.movement.recorded.frames)
            notes = map(for_the_dock, correction.motion.notes)
            self.summary.value = " ".join([f"Corrected {count} frames.", *notes])
        self.correction = correction
        self.setVisible(correction is not None)
        self.target.reset_choices()
        done = {one for own in self._layers() for one in LayerLink.of(own).source_ids}
        waiting = [one for one in self.target.choices[1:] if str(one.unique_id) not in done]
        if layer in waiting:
            self.target.value = layer
        elif self.target.value not in waiting:
            self.target.value = waiting[-1] if waiting else None
        self._enable_buttons()
        self.follow_slider()

    def _enable_buttons(self) -> None:
        self.apply.setEnabled(self.target.value is not None)
        self.save_movie.setEnabled(bool(self._open_sources()))

    def follow_slider(self) -> None:
        movies = [one for one in self._layers() if isinstance(one, Image)]
        if self.correction is not None and movies:
            recorded = self.correction.movement.recorded
            at = index_on(self._viewer, movies[0], min(recorded.time_axis, movies[0].ndim - 3))
            self.plot.point_at(recorded.frames.start + at)

    def _layers(self) -> list[Layer]:
        own = self.correction
        return [one for one in self._viewer.layers if own and correction_of(one) is own]

    def _open_sources(self) -> list[Image]:
        ids = [one for own in self._layers() for one in LayerLink.of(own).source_ids]
        images = (one for one in self._viewer.layers if isinstance(one, Image))
        return [one for one in images if str(one.unique_id) in ids]

    def _recordings(self) -> list[Image]:
        """The images that were corrected, of the first one's shape: its channels."""
        if not (images := self._open_sources()):
            raise ValueError("This needs the recording's layer, which has been removed.")
        return [images[0], *(one for one in images[1:] if is_channel_of(one, images[0]))]

    def _apply(self, correction: Correction) -> None:
        if (layer := self.target.value) is None:
            raise ValueError("Choose an image, labels or points of the same recording first.")
        if isinstance(layer, Points) and not len(layer.data):
            raise ValueError(f"“{layer.name}” has no points yet. Add some with its ⊕ tool.")
        recording = self._recordings()[0] if isinstance(layer, Points) else layer
        add_corrected(self._viewer, [layer], correction, recording)
        self._dock.task.say("")

    def _save_movie(self, correction: Correction) -> None:
        stack, movement = DescribedStack(self._recordings()), correction.movement
        present = {str(one.unique_id) for one in self._viewer.layers}
        for own in self._layers():
            if isinstance(own, Image) and not present.issuperset(LayerLink.of(own).source_ids):
                raise ValueError(
                    f"“{own.metadata[CORRECTED]['source']}” has been removed. To save the movie "
                    f"without that channel, remove “{own.name}” too."
                )
        source = fitting_source(stack, movement.recorded)

        def write(path: Path, overwrite: bool, progress: Progress) -> None:
            check_movie_fit(path, source)
            movie = as_movie(*moved_planes(source, movement, beyond=0), movement.size)
            save_frames(movie, path, source, overwrite, progress)

        ask_and_write(self._dock.task, f"{stack.name}_corrected", MOVIE_FILTERS, write)

    def _save_motion(self, correction: Correction) -> None:
        name = self._layers()[0].metadata[CORRECTED]["source"]
        ask_and_write(self._dock.task, f"{name}_motion", MOTION_FILTER, correction.motion.save)
