"""A steady video as layers that play while their frames are computed."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from math import prod
from typing import Any
from weakref import ref

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.notifications import notification_manager
from numpy.typing import DTypeLike
from superqt.utils import ensure_main_thread

from napari_turbsub.frames import Array, Source
from napari_turbsub.video.array import Video, unsteadied

from .layers.geometry import Sampling, appearance, leave_grid, placement
from .layers.links import VIDEO, LayerLink, derived_from
from .layers.stacks import DescribedStack

_FORMAT = 1
_REPLACE_WITHIN = 15  # frames; a steady one so near is a better stand-in than the recorded one


class Playback:
    """A video, or one channel of it, that never keeps napari's drawing waiting.

    While napari slices it, a frame that is not ready is ordered from another thread, and a stand-in
    is given. Any other reader gets the true frames, however long they take.
    """

    def __init__(self, video: Video, recording: Source, channel: int | None) -> None:
        self.video, self.recording = video, recording
        self.channel = channel
        self._channel = () if channel is None else (channel,)
        self.shape, self.dtype = video.shape[: video.ndim - len(self._channel)], video.dtype
        self.ndim, self.size, self.files = len(self.shape), prod(self.shape), video.files
        self.on_ready: Callable[[], object] = lambda: None
        self._drawing = threading.local()
        self._lock = threading.Lock()
        self._wanted: Any = None
        self._ready: tuple[Any, Array, Video] | None = None
        self._worker: threading.Thread | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Array:
        key = key if isinstance(key, tuple) else (key,)
        if self._channel:
            key = (*key, *[...] * all(part is not ... for part in key), *self._channel)
        return self._without_waiting(key) if self.is_drawn else self.video[key]

    def play(self, video: Video) -> None:
        """Another version of the same video, in its place."""
        with self._lock:
            self.video = video
        self.on_ready()

    @property
    def is_drawn(self) -> bool:
        return getattr(self._drawing, "now", False)

    @property
    def is_computing(self) -> bool:
        return self._worker is not None

    @contextmanager
    def drawing(self) -> Iterator[None]:
        before, self._drawing.now = self.is_drawn, True
        try:
            yield
        finally:
            self._drawing.now = before

    def _without_waiting(self, key: tuple[Any, ...]) -> Array:
        with self._lock:
            self._wanted, ready = key, self._ready
            if ready and ready[0] == key and ready[2] is self.video:
                return ready[1]
            if self._worker is None:
                self._worker = threading.Thread(target=self._compute, name="turbsub-playback")
                self._worker.start()
        return ready[1] if ready and self._is_near(ready[0], key) else unsteadied(self.video, key)

    def _is_near(self, one: tuple[Any, ...], other: tuple[Any, ...]) -> bool:
        at = self.recording.time_axis
        times = [key[at].start if isinstance(key[at], slice) else key[at] for key in (one, other)]
        alike = (
            type(one[at]) is type(other[at])
            and one[:at] + one[at + 1 :] == other[:at] + other[at + 1 :]
        )
        return alike and None not in times and abs(times[0] - times[1]) <= _REPLACE_WITHIN

    def _compute(self) -> None:
        """Always the latest frame that was asked for, so a slow video skips rather than lags."""
        while threading.main_thread().is_alive():
            with self._lock:
                key, video = self._wanted, self.video
                if self._ready and self._ready[0] == key and self._ready[2] is video:
                    self._worker = None
                    return
            try:
                self._ready = key, video[key], video
            except Exception as error:
                self._worker = None
                _report(error)
                return
            self.on_ready()


@ensure_main_thread
def _report(error: Exception) -> None:
    notification_manager.receive_error(type(error), error, error.__traceback__)


@ensure_main_thread
def _redraw(layer: "ref[Image]") -> None:
    if (alive := layer()) is not None:
        alive.refresh(extent=False)


def add_video(
    viewer: ViewerModel, sources: Sequence[Image], video: Video, options: Mapping[str, Any]
) -> None:
    """A layer over each source. With several, the video's last axis runs over them."""
    time_axis, ndim = options["time_axis"], sources[0].ndim
    start = np.zeros(ndim)
    start[time_axis] = (options.get("frame_range") or (0,))[0]
    space = [axis for axis, letter in enumerate(video.axes) if letter in "YX"]
    start[space] = (options.get("region") or (0, 0))[:2]
    sampling = Sampling(range(ndim), start, np.ones(ndim))
    recording = Source.with_planes(DescribedStack(sources), time_axis, video.channel_axis)
    leave_grid(viewer)
    source_ids = {str(source.unique_id) for source in sources}
    for layer in viewer.layers:  # so that the recording is what lies under the video
        layer.visible = layer.visible and not source_ids & set(LayerLink.of(layer).source_ids)
    for source in sorted(sources, key=viewer.layers.index):
        data = Playback(video, recording, sources.index(source) if sources[1:] else None)
        about = {"format": _FORMAT, "source": source.name, "notes": list(map(str, video.notes))}
        metadata, name = {VIDEO: about, **derived_from(source)}, f"{source.name} video"
        looks = appearance(source) | placement(source, sampling)
        viewer.add_layer(playing_layer(data, name=name, metadata=metadata, **looks))
        source.visible = source.blending != "additive"  # or the two would add up


def playing_layer(data: Playback, **options: Any) -> Image:
    with data.drawing():
        layer = Image(data, **options)
    _draw_without_waiting(layer, data)
    return layer


def _draw_without_waiting(layer: Image, data: Playback) -> None:
    """napari has no public way to slice just one layer off the window's thread.

    A version without this hook still shows the right frames, but waits for them.
    """
    weak = ref(layer)
    data.on_ready = lambda: _redraw(weak)
    with suppress(AttributeError):
        state = layer._slicing_state
        state.set_view_slice = data.drawing()(state.set_view_slice)
    _redraw(weak)
