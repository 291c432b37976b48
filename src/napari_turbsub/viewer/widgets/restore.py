"""The "Restore stack" widget."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

from magicgui.widgets import PushButton
from napari.components import ViewerModel
from napari.layers import Image, Shapes
from napari.utils.events import Event
from qtpy.QtWidgets import QTabWidget
from superqt import QCollapsible

from napari_turbsub.frames import Array, Sliceable
from napari_turbsub.motion.record import Motion, load_motion
from napari_turbsub.notes import counted
from napari_turbsub.options import (
    MOTION_OPTIONS,
    OPTIONS,
    VIDEO_OPTIONS,
    Group,
    Options,
    in_words,
    not_at_default,
)
from napari_turbsub.pipeline.api import restore
from napari_turbsub.pipeline.estimating import estimated
from napari_turbsub.pipeline.first_picture import show_first_picture
from napari_turbsub.pipeline.steady_video import restore_video
from napari_turbsub.pipeline.warming import warm_up_soon
from napari_turbsub.progress import Progress, glimpsing
from napari_turbsub.result import Result
from napari_turbsub.video.array import Video, look_at_middle
from napari_turbsub.viewer.controls.basic import MARGINS, text_label
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.controls.glimpse import GlimpseView
from napari_turbsub.viewer.controls.saving import MOTION_FILTER, ask_for_file
from napari_turbsub.viewer.inspector.motion import start_correcting
from napari_turbsub.viewer.inspector.panel import Inspector
from napari_turbsub.viewer.layers.channels import split_channels
from napari_turbsub.viewer.layers.geometry import leave_grid, picture_placement
from napari_turbsub.viewer.layers.runs import Run
from napari_turbsub.viewer.layers.stacks import DescribedStack, Request, full_data, why_not_a_stack
from napari_turbsub.viewer.playback import add_video

from .making import Make, make_choice
from .option_fields import field_for
from .option_forms import AxisForm, OptionForm, PartForm, Purpose, WeightForm, model_choice

_WANTED = "Open a stack of frames, or try File ▸ Open Sample ▸ Turbsub."
_OUTLINE_SHARE = 1 / 200  # of the frame's width
_ROW_SPACING = 2  # pixels, so that the longest tab fits a small screen


class _StackIdentity(NamedTuple):
    """While these stay the same, the user's axes and range of frames still hold."""

    layer_id: Hashable
    shape: tuple[int, ...]


class RestoreWidget(Dock):
    wanted_height = 620

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, "Restore", why_not_a_stack, _WANTED)
        self.model, self.make = purpose = Purpose(model_choice(), make_choice())
        self.sharpen = field_for("sharpen").controls[0]
        self.choices.extend([*purpose, self.sharpen])
        region = self.layer_choice(
            "region",
            lambda layer: None if isinstance(layer, Shapes) else "is not a Shapes layer",
            none=OPTIONS["region"].unset,
            tooltip="A Shapes layer with a rectangle around the part to restore.",
        )
        draw = PushButton(
            name="draw",
            text="Draw a region",
            tooltip="Then drag a rectangle on the canvas, around the part to restore.",
        )
        draw.changed.connect(lambda: self.guarded(self._draw_region))
        reference = self.layer_choice(
            "reference",
            lambda layer: None if isinstance(layer, Image) else "is not an image layer",
            none="none",
            tooltip="A picture of the same scene, such as another day's, for the movie to lie on.",
        )
        reference.label = "onto picture"
        split = PushButton(
            name="split",
            text="Split into coloured layers",
            tooltip="A layer for each channel, as Fiji shows them. They are restored together.",
        )
        split.changed.connect(lambda: self.guarded(self._split_channels))
        self.load = PushButton(
            name="load", text="Load a motion…", tooltip="Apply a saved motion to this layer."
        )
        self.load.changed.connect(lambda: self.guarded(self._load_motion))
        self.stages = OptionForm(Group.STAGES, purpose)
        self.picture = OptionForm(Group.PICTURE, purpose, borrowed=["keep"])
        self.part = PartForm(purpose, region, draw, reference)
        self.axes = AxisForm(purpose, self.viewer, self.layer, split)
        self.weights = WeightForm(purpose)
        self._forms = (self.stages, self.picture, self.part, self.axes, self.weights)
        self._fitted_to: _StackIdentity | None = None

        self.tabs = QTabWidget()
        for tab in self._forms:
            tab.form.margins = MARGINS
            tab.form.native.layout().setSpacing(_ROW_SPACING)
            tab.form.native.layout().addStretch()
            self.tabs.addTab(tab.form.native, tab.title)
        self.fold = QCollapsible("Advanced", collapsedIcon="▶")
        self.fold.setDuration(0)
        self.fold.layout().setContentsMargins(0, 0, 0, 0)
        self.fold.content().layout().setContentsMargins(0, 0, 0, 0)
        self.fold.addWidget(self.tabs)
        self.inspector = Inspector(self)
        self.insert_above_task(self.fold)
        self.changed_options = text_label("changed_options")
        self.insert_above_task(self.changed_options.native)
        self.glimpse = GlimpseView(self.task)
        self.insert_below_task(self.glimpse)
        self.insert_below_task(self.load.native)
        self.load.native.setVisible(False)
        self.insert_below_task(self.inspector, stretch=1)
        for tab in self._forms:
            tab.on_change(self._name_changed_options)

        self.model.changed.connect(self._name_changed_options)
        self.layer.changed.connect(self._fit_options)
        self.make.changed.connect(self._fit_to_make)
        self.axes.time.changed.connect(self._fit_range)
        self.layers_changed()
        warm_up_soon()

    def layers_changed(self, event: Event | None = None) -> None:
        super().layers_changed(event)
        self.part.form.reset_choices()
        self.axes.form.reset_choices()
        self._fit_options()
        self.inspector.follow_selection()

    def set_docked(self, docked: bool) -> None:
        super().set_docked(docked)
        if not docked:  # its slider goes with the dock
            self.inspector.wipe.end()

    def _fit_options(self) -> None:
        layer = self.layer.value
        stack = None if layer is None else _StackIdentity(layer.unique_id, full_data(layer).shape)
        if stack is not None and stack != self._fitted_to:
            for tab in self._forms if self._fitted_to else ():
                tab.forget_layer()
            self.axes.fit_to(layer)
            self._fit_range()
        self._fitted_to = stack or self._fitted_to
        self._name_changed_options()

    def _name_changed_options(self) -> None:
        """They lie folded away, and must not be forgotten there."""
        try:
            values = {name: value for tab in self._forms for name, value in tab.values().items()}
        except ValueError as error:
            text = str(error)
        else:
            if self.layer.value is None:
                values.pop("time_axis", None)
            if self.layer.value is None or self.part.is_whole:
                values.pop("frame_range", None)
            named = [in_words(name, values[name]) for name in not_at_default(values)]
            named += self.part.reference_in_words()
            named += [counted(len(self.axes.channels), "other channel")] * bool(self.axes.channels)
            text = f"Set under Advanced: {', '.join(named)}." if named else ""
        self.changed_options.value = text
        self.changed_options.native.setVisible(bool(text))

    def _draw_region(self) -> None:
        """napari's own new Shapes layer takes the selected layer's axes.

        Its rectangle then shows in one frame only, and on a time-lapse it cannot be drawn at all.
        """
        if (layer := self.layer.value) is None:
            raise ValueError(_WANTED)
        leave_grid(self.viewer)
        shapes = self.viewer.add_shapes(
            ndim=2,
            name=f"{layer.name} region",
            face_color="transparent",
            edge_color="orange",
            edge_width=_OUTLINE_SHARE * full_data(layer).shape[layer.ndim - 1],
            **picture_placement(layer),
        )
        shapes.mode = "add_rectangle"
        self.part.form.region.value = shapes
        self.task.say(
            f"Drag a rectangle on the canvas, and then press {self.task.start_button.text}."
        )

    def _fit_range(self) -> None:
        layer, axis = self.layer.value, self.axes.time.value
        if layer is not None and axis is not None and axis < layer.ndim:
            self.part.fit_to(full_data(layer).shape[axis])

    def _split_channels(self) -> None:
        if (layer := self.layer.value) is None:
            raise ValueError(_WANTED)
        self.layer.value = split_channels(self.viewer, layer, self.axes.channel_axis)[0]
        self.axes.choose_siblings(self.layer.value)

    def _fit_to_make(self) -> None:
        """A video and a movie choose no frames, so they have no model."""
        is_movie = self.make.value == Make.MOVIE
        self.model.enabled = not (is_movie or self.make.value == Make.VIDEO)
        self.sharpen.enabled = not is_movie
        self.load.native.setVisible(is_movie)
        self.task.start_button.text = "Correct" if is_movie else "Restore"
        self.tabs.setTabEnabled(self._forms.index(self.weights), self.model.enabled)
        self._name_changed_options()

    def _request(self) -> Request:
        self._fit_options()  # the layer's data may have been replaced
        options = {one.name: one.value for one in (self.sharpen, self.model) if one.enabled}
        for tab in self._forms:
            options |= tab.values()
        return Request.of(self.layer.value, self.axes.channels, options)

    def start_task(self) -> None:
        request = self._request()
        sources = list(request.sources)
        if self.make.value == Make.VIDEO:
            self.task.start(partial(_restore_video, request), partial(self._play, request), sources)
        elif self.make.value == Make.MOVIE:
            estimate = partial(_estimate, request, self.part.reference)
            self._correct(request, estimate, self.part.form.reference.value)
        else:
            work = partial(_restore, request, self.glimpse.watcher())
            self.task.start(work, partial(self._add, sources), sources)

    def _load_motion(self) -> None:
        request = self._request()
        if path := ask_for_file(self.task, "Load a motion", MOTION_FILTER):
            self._correct(request, lambda _: load_motion(path))

    def _correct(
        self, request: Request, motion_of: Callable[[Progress], Motion], onto: Image | None = None
    ) -> None:
        self.fold.collapse(animate=False)  # a small screen needs the room for the plot
        start_correcting(
            self.task, self.viewer, request.sources, motion_of, request.options["edges"], onto
        )

    def _play(self, request: Request, video: Video) -> None:
        add_video(self.viewer, request.sources, video, request.options)

    def _add(self, sources: list[Image], result: Result) -> None:
        self.fold.collapse(animate=False)  # a small screen needs the room for the plot
        Run.added(self.viewer, sources, result)


def _restore_video(request: Request, progress: Progress) -> Video:
    options = {name: value for name, value in request.options.items() if name in VIDEO_OPTIONS}
    video = restore_video(request.stack, **options, progress=progress)
    look_at_middle(video, progress)  # or its notes would keep the window waiting
    return video


def _estimate(request: Request, reference: int | Sliceable | None, progress: Progress) -> Motion:
    options = {name: value for name, value in request.options.items() if name in MOTION_OPTIONS}
    return estimated(DescribedStack(request.sources), Options(**options), reference, progress)


def _restore(request: Request, watcher: Callable[[Array], None], progress: Progress) -> Result:
    with glimpsing(watcher):
        show_first_picture(request.stack, request.options, progress)
        return restore(request.stack, **request.options, progress=progress)
