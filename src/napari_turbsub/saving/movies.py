"""`save_frames`: any stack as a movie, streamed into the format that the path's ending names."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from napari_turbsub.checks import number
from napari_turbsub.frames import Array, Source, StackLike, own_threads
from napari_turbsub.frames.provenance import with_axes_of
from napari_turbsub.io.destination import (
    check_destination,
    check_ending,
    check_store,
    whole,
    whole_store,
)
from napari_turbsub.io.formats.ser import write_ser
from napari_turbsub.io.formats.video_footage import Footage
from napari_turbsub.io.opening import PathLike, as_path
from napari_turbsub.io.reading.axes import ORDER
from napari_turbsub.io.stack import Stack
from napari_turbsub.origin import Axis, InputFile, Origin
from napari_turbsub.progress import Progress, Stage

from .described import Described, Like, described
from .layout import SavedLayout
from .mp4 import check_mp4, write_mp4
from .ome_zarr import check_ome_zarr, write_ome_zarr
from .playing import footage_behind, kept_of
from .streaming import frames_of, scratch_beside
from .tiff import write_tiff
from .units import SECONDS, symbol
from .values import EightBits, Rounding, SixteenBits

MOVIE_ENDINGS = (".tif", ".tiff", ".zarr", ".ser", ".mp4")
_VIDEO_ENDINGS = (".ser", ".mp4")  # these hold one grey or RGB picture for each time
_SER_TYPES = (np.dtype(np.uint8), np.dtype(np.uint16))
_SAVING, _MEASURING = "Saving frames", Stage.FRAMES_RANGE


@own_threads()
def save_frames(
    frames: StackLike,
    path: PathLike,
    like: Like | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    *,
    dtype: DTypeLike | None = None,
    frame_rate: float | None = None,
) -> Path:
    """Save any stack, a frame at a time, with its axes, pixel size and frame rate.

    Parameters
    ----------
    frames
        An array, a list of frames, or an opened file. A lazy array's frames are each computed once.
    path
        .tif for OME-TIFF, .zarr for OME-Zarr, .ser or .mp4. It appears whole or not at all.
    like
        The recording that the frames came from, which lends its axes, steps and type. A video
        file also lends an MP4 its times, colours and sound. A warning names what is not kept.
        A result of `restore` lends the axes and steps alone.
    overwrite
        Replace an existing file or zarr store. What `frames` or `like` reads is never replaced.
    progress
        As for `restore`.
    dtype
        The type to save, in place of the recording's. Values are rounded and clipped, never scaled.
        SER and MP4 then scale the types that they cannot hold, by one range for the whole movie.
    frame_rate
        Frames a second, in place of the recording's. An MP4 has 25 where neither is known.
    """
    path = as_path(path)
    known = described(frames, like)
    movie = _Movie.of(known, path, dtype, frame_rate)
    check_movie_target(path, overwrite, known.origin.files)
    losses: list[str] = []
    if footage := footage_behind(known):
        footage, losses = kept_of(
            footage, len(known.source), movie.interval, movie.ending == ".mp4"
        )
        movie = replace(movie, footage=footage)
        if movie.ending == ".ser" and movie.layout.axes[1].step != movie.layout.axes[2].step:
            losses.append("The recording's pixels are not square, which SER cannot state.")
    rounding = Rounding(movie.dtype)
    in_place = whole_store if movie.ending == ".zarr" else whole
    with in_place(path, overwrite) as draft, ExitStack() as cleanup:

        def one_pass(stage: str) -> Iterator[Array]:
            given = frames_of(known.source.array, known.source.time_axis, stage, progress)
            return (rounding(movie.arranged(one)) for one in cleanup.enter_context(closing(given)))

        if scaler := movie.scaler():
            is_stored = isinstance(known.source.array, np.ndarray | Stack)
            scaled = _scaled(one_pass, is_stored, scaler, movie, draft, progress)
            movie.write(draft, cleanup.enter_context(closing(scaled)), scaler.dtype)
        else:
            movie.write(draft, one_pass(_SAVING), movie.dtype)
    for loss in filter(None, [rounding.loss(), *losses]):
        warnings.warn(f"{path.name}: {loss}", stacklevel=3)
    return path


def check_movie_target(path: Path, overwrite: bool, inputs: Iterable[InputFile]) -> None:
    """All that can be known to go wrong without opening the recording."""
    check_ending(path, MOVIE_ENDINGS)
    check = check_store if path.suffix.lower() == ".zarr" else check_destination
    check(path, overwrite, inputs)


def check_movie_fit(
    path: Path, source: Source, dtype: DTypeLike | None = None, frame_rate: float | None = None
) -> None:
    """Whether the format can hold frames like this source's."""
    known = Described(source, with_axes_of(source, Origin()), np.dtype(source.array.dtype))
    _Movie.of(known, path, dtype, frame_rate)


@dataclass(frozen=True)
class _Movie:
    """What a file is to hold."""

    ending: str
    name: str
    layout: SavedLayout  # time first
    order: list[int]  # a frame's axes, as the layout has them
    dtype: np.dtype[Any]
    given: tuple[Axis, ...]  # in the array's own order
    footage: Footage | None = None

    @classmethod
    def of(
        cls, known: Described, path: Path, dtype: DTypeLike | None, frame_rate: float | None
    ) -> Self:
        """Checks that the format can hold it."""
        check_ending(path, MOVIE_ENDINGS)
        source, axes, ending = known.source, known.origin.axes, path.suffix.lower()
        if frame_rate is not None:
            axes = _at_rate(axes, source.time_axis, number("frame_rate", frame_rate, positive=True))
        time, frame = axes[source.time_axis], SavedLayout.of_frame(source, axes)
        # As `open_stack` orders them.
        ranks = time.letter + ORDER
        order = sorted(range(len(frame.axes)), key=lambda at: ranks.index(frame.letters[at]))
        frame = frame.taken(order)
        if ending in _VIDEO_ENDINGS:
            frame = _video_frame(frame, ending)
        layout = SavedLayout((time, *frame.axes), (len(source), *frame.shape))
        saved = (known.dtype if dtype is None else _real_type(dtype)).newbyteorder("=")
        movie = cls(ending, known.origin.name, layout, order, saved, axes)
        if ending == ".zarr":
            check_ome_zarr(layout)
        elif ending == ".mp4":
            check_mp4(source.size, movie.interval)
        return movie

    @property
    def interval(self) -> float | None:
        """In seconds."""
        time = self.layout.axes[0]
        return abs(time.step) * SECONDS.get(symbol(time.unit), 0) or None

    def arranged(self, frame: Array) -> Array:
        frame = frame.transpose(self.order)
        if self.ending == ".mp4" and self.layout.has_samples:
            frame = frame[..., :3]
        return frame.reshape(self.layout.shape[1:])

    def scaler(self) -> EightBits | SixteenBits | None:
        """None where the format holds the type."""
        if self.ending == ".mp4" and self.dtype != EightBits.dtype:
            return EightBits(
                self.footage.white if self.footage and self.footage.bits < 16 else None
            )
        return SixteenBits() if self.ending == ".ser" and self.dtype not in _SER_TYPES else None

    def write(self, draft: Path, frames: Iterable[Array], dtype: np.dtype[Any]) -> None:
        if self.ending == ".mp4":
            write_mp4(draft, frames, self.layout, self.interval, self.footage)
        elif self.ending == ".ser":
            write_ser(draft, frames, self.layout.shape, dtype, self.interval)
        elif self.ending == ".zarr":
            write_ome_zarr(draft, frames, self.layout, dtype, self.name, self.given)
        else:
            blocks = (frame[None] for frame in frames)
            write_tiff(draft, blocks, self.layout, dtype, self.name, {})


def _real_type(dtype: DTypeLike) -> np.dtype[Any]:
    with suppress(TypeError):
        if (checked := np.dtype(dtype)).kind in "buif":
            return checked
    raise ValueError(f"dtype must be a type of real numbers, such as 'uint16', not {dtype!r}.")


def _at_rate(axes: tuple[Axis, ...], time_axis: int, frame_rate: float) -> tuple[Axis, ...]:
    """Frames that have a rate run along time, whatever their file called that axis."""
    others = [Axis("Z") if axis.letter == "T" else axis for axis in axes]
    return (*others[:time_axis], Axis("T", 1 / frame_rate, "s"), *others[time_axis + 1 :])


def _video_frame(frame: SavedLayout, ending: str) -> SavedLayout:
    """Without its axes of length one. Nor has an MP4 any transparency."""
    frame = frame.taken([axis for axis, size in enumerate(frame.shape) if size > 1])
    name = ending[1:].upper()
    if frame.letters not in ("YX", "YXS"):
        raise ValueError(f"{name} holds no planes or channels. Save the frames as TIFF or zarr.")
    if ending == ".ser" and frame.shape[2:] == (4,):
        raise ValueError("SER holds no transparency. Save the frames as TIFF or zarr.")
    return SavedLayout(frame.axes, (*frame.shape[:2], 3)[: len(frame.axes)])


def _scaled(
    one_pass: Callable[[str], Iterator[Array]],
    is_stored: bool,
    scaler: EightBits | SixteenBits,
    movie: _Movie,
    draft: Path,
    progress: Progress | None,
) -> Generator[Array, None, None]:
    """The range is known only after the last frame, so frames that are computed wait on disk."""
    with scratch_beside(draft, movie.layout.shape, movie.dtype) as on_disk:
        for frame in one_pass(_MEASURING):
            scaler.add(frame if is_stored else on_disk.keep(frame))
        scaling = scaler.scaling()
        again = one_pass(_SAVING) if is_stored else frames_of(on_disk, 0, _SAVING, progress)
        for frame in again:
            yield scaling.stored(frame, scaler.dtype)
