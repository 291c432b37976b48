"""Splitting a stack into runs, one for each plane and window, and joining their results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_turbsub.checks import whole_number
from napari_turbsub.frames import Array, Frames, Source, StackLike
from napari_turbsub.frames.provenance import with_axes_of
from napari_turbsub.frames.source import check_picture_limits
from napari_turbsub.fusion.grid import finer_size
from napari_turbsub.motion.depth import at_depths
from napari_turbsub.motion.record import movement_of
from napari_turbsub.motion.tracking.trajectory import Trajectory
from napari_turbsub.motion.tracking.volume_drift import volume_drift
from napari_turbsub.notes import Note, NoteKind, counted, kind_of
from napari_turbsub.options import OPTIONS, Group, Options
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Piece, Progress, counting
from napari_turbsub.result import Result, with_basis, with_place
from napari_turbsub.screening.segments import trajectories_of_runs
from napari_turbsub.screening.survey import is_about_missing
from napari_turbsub.sensor.calibration import Calibration, pattern_at

# Every part has notes of these kinds, which would crowd out the rest.
_ROUTINE = (
    NoteKind.FUSED,
    NoteKind.OTHER_FRAMES,
    NoteKind.STABILIZED,
    NoteKind.TURNED,
    NoteKind.WARPED,
    NoteKind.LEVELLED,
)
_MOST_NOTES = 12
_MOST_CHANNELS = 128  # OpenCV's limit


@dataclass(frozen=True)
class Partition:
    """A stack, as the planes and windows that are each restored on their own."""

    source: Source
    span: range
    options: Options  # with the axes and the step filled in
    depths: Array | None = None  # of a volume that drifts in Z, for each frame of the span

    @classmethod
    def of(cls, stack: StackLike, options: Options) -> "Partition":
        source = Source.with_planes(stack, options.time_axis, options.channel_axis)
        if options.region is not None:
            source = source.cropped(*options.region)
        span = range(*options.frame_range or (len(source),))
        if len(span) < 2 or span.stop > len(source):
            raise ValueError(
                f"frame_range ({span.start}, {span.stop}) must hold at least two of the "
                f"{len(source)} frames. It counts from 0, and its stop is left out."
            )
        check_picture_limits((*finer_size(source.size, options.upscale), *source.frame_shape[2:]))
        if source.channels > _MOST_CHANNELS:
            raise ValueError(
                f"The stack has {source.channels} channels, and at most {_MOST_CHANNELS} can be "
                "restored together. If that axis is not one of channels, state the axes."
            )
        step = options.step
        if options.window is not None:
            whole_number("window", options.window, 2, len(span))
            step = step or options.window // 2
        elif step is not None:
            raise ValueError("step moves a window along the frames; give window too.")
        if options.edges == "expand" and (options.window or not options.stabilize):
            raise ValueError('edges="expand" makes one mosaic. It needs stabilize, and no window.')
        if options.guide_channel is not None:
            whole_number("guide_channel", options.guide_channel, 0, source.channels - 1)
        options = replace(
            options,
            time_axis=source.time_axis,
            channel_axis=source.channel_axis,
            frame_range=options.frame_range if len(span) < len(source) else None,
            step=step,
        )
        return cls(source, span, options)

    @classmethod
    def of_result(cls, stack: StackLike, result: Result) -> "Partition":
        """The partition that gave this result, checking that the stack fits it."""
        partition = cls.of(stack, layout_options(result))
        size = finer_size(partition.source.size, partition.options.upscale)
        sized = result.image is None or set(size) <= set(result.image.shape)
        if result.motion is not None:  # its picture may have been cropped, expanded or lined up
            movement = movement_of(result.motion)
            sized = movement.recorded.frame_size == replace(partition.source, region=None).size
            partition = replace(partition, depths=movement.depths)
        counted_alike = max(len(result.parts), 1) == partition.run_count
        if len(partition.source) != len(result.scores["energy"]) or not (sized and counted_alike):
            raise ValueError("This result was made from a stack of another length or size.")
        return partition

    @classmethod
    def of_restored(cls, stack: StackLike, result: Result) -> "Partition":
        """The same, for work that needs all that `restore` records."""
        if "chosen" not in result.scores:
            raise ValueError("This needs a result of restore(), not of one of the models alone.")
        return cls.of_result(stack, result)

    @property
    def window(self) -> int | None:
        return self.options.window

    @property
    def step(self) -> int | None:
        return self.options.step

    @cached_property
    def windows(self) -> list[range]:
        if self.window is None:
            return [self.span]
        starts = range(self.span.start, self.span.stop - self.window + 1, self.step or 1)
        return [range(start, start + self.window) for start in starts]

    @property
    def run_count(self) -> int:
        return len(self.source.planes()) * len(self.windows)

    @property
    def is_single(self) -> bool:
        return self.window is None and not self.source.plane_axes

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration.of(self.source, self.options.dark, self.options.flat)

    @property
    def mosaic(self) -> str | None:
        """The Bayer pattern at the corner of the frames, if they were demosaiced on opening."""
        return pattern_at(self.source)

    @property
    def corner(self) -> Array:
        return np.array((self.options.region or (0, 0))[:2], float)

    @property
    def calibrated(self) -> Source:
        return self.calibration.applied_to(self.source)

    @cached_property
    def planes(self) -> list[Source]:
        """Calibrated, and each at one depth of the sample."""
        if self.depths is None:
            return self.calibrated.planes()
        return at_depths(self.calibrated, self.span, self.depths, blanks=True).planes()

    @property
    def plane_spacing(self) -> float:
        """In pixels; infinite unless the stack states its voxel size."""
        axes = with_axes_of(self.source, Origin()).axes
        plane, column = axes[self.source.plane_axes[0]], axes[self.source.space_axes[1]]
        is_known = plane.is_calibrated and column.is_calibrated and plane.unit == column.unit
        return abs(plane.step / column.step) if is_known else np.inf

    def tracked(
        self, options: Options, progress: Progress | None, follows_depth: bool = True
    ) -> tuple["Partition", Iterator[Trajectory | None]]:
        """With its depths, and the trajectories in the order of `runs`.

        One is None where nothing needs to be kept in line.
        """
        if not options.stabilize or (self.is_single and options.edges != "expand"):
            return self, iter([None] * self.run_count)
        drift, own = None, self
        if follows_depth and len(self.source.plane_axes) == 1:
            guide, spacing = options.guide_channel, self.plane_spacing
            drift = volume_drift(self.calibrated, self.span, guide, spacing, progress)
        if drift is not None:
            own = replace(self, depths=drift.shifts[:, 0])
            vars(own)["calibration"] = self.calibration  # or the masters are read again
        if drift is None or not drift.leads:
            return own, trajectories_of_runs(own.planes, self.windows, options, progress)
        whole = Trajectory(drift.shifts[:, 1:], np.zeros((len(self.span), 2)))
        windows = [whole.take(np.array(one) - self.span.start) for one in self.windows]
        return own, iter(windows * len(own.planes))

    @property
    def depth_notes(self) -> list[Note]:
        if self.depths is None or not self.depths.any():
            return []
        sentence = (
            f"Undid a drift of {np.ptp(self.depths):.1f} planes in Z. The outer planes are missing "
            "from the frames in which they had left the volume."
        )
        return [Note(NoteKind.DEPTH, sentence)]

    def runs(self, progress: Progress | None) -> Iterator[Frames]:
        """Each plane's windows in turn."""
        pairs = [(plane, window) for plane in self.planes for window in self.windows]
        for number, (plane, window) in enumerate(pairs):
            own = progress if self.is_single else counting(progress, Piece.PART, number, len(pairs))
            yield Frames(plane, np.array(window), own)

    def parts_of(self, result: Result) -> Sequence[Result]:
        """Undo `join`."""
        if result.parts:
            return result.parts
        start, stop = self.span.start, self.span.stop
        own = replace(
            result,
            selected=result.selected - start,
            scores={name: values[start:stop] for name, values in result.scores.items()},
            spoiled={frame - start: why for frame, why in result.spoiled.items()},
        )
        return [own]

    def join(self, parts: list[Result], asked: Options, image: Any = None) -> Result:
        """One result whose indices count along the input. Scores are averaged over the parts.

        Give the `image` if the parts do not hold their pictures.
        """
        count = len(self.source)
        windows = self.windows * (len(parts) // len(self.windows))
        scores = {}
        for name in parts[0].scores:
            total, scored = np.zeros((2, count))
            for part, window in zip(parts, windows):
                total[window.start : window.stop] += np.nan_to_num(part.scores[name])
                scored[window.start : window.stop] += np.isfinite(part.scores[name])
            scores[name] = total / np.where(scored, scored, np.nan)
        selected = np.unique(np.hstack([p.selected + w.start for p, w in zip(parts, windows)]))
        spoiled = {w[at]: why for p, w in zip(parts, windows) for at, why in p.spoiled.items()}
        joined = replace(parts[0], selected=selected, scores=scores, spoiled=spoiled)
        if self.is_single:
            return replace(joined, parameters={**asked.parameters(), **joined.parameters})
        evidence = {
            name: float(np.mean([part.evidence[name] for part in parts]))
            for name in joined.evidence
        }
        return replace(
            with_basis(with_place(joined, None), None),
            image=self.stacked([part.image for part in parts]) if image is None else image,
            parameters=asked.parameters(),
            notes=self._notes(parts),
            spoiled={frame: why for frame, why in spoiled.items() if frame not in selected},
            parts=tuple(parts),
            evidence=evidence,
        )

    def stacked(self, images: list[Array]) -> Array:
        """One frame-shaped image for each run, on the stack's own axes."""
        source, count = self.source, len(self.windows)
        frames = [source.from_frame(image) for image in images]
        planes = [frames[start : start + count] for start in range(0, len(frames), count)]
        stacked = source.laid_out(np.array(planes, np.float32))
        return np.ascontiguousarray(stacked if self.window else stacked.squeeze(source.time_axis))

    def _notes(self, parts: list[Result]) -> tuple[str, ...]:
        notes = []
        if self.source.plane_axes:
            planes = counted(len(parts) // len(self.windows), "plane")
            notes.append(f"Restored {planes}, each from its own frames.")
        if self.window:
            windows = counted(len(self.windows), "window")
            notes.append(f"Restored {windows} of {self.window} frames, {self.step} apart.")
            if unused := self.span.stop - self.windows[-1].stop:
                notes.append(f"No window holds the last {counted(unused, 'frame')}.")
        notes.append("The scores are averaged over these parts, and the energy is the first's.")
        remarks = (note for part in parts for note in part.notes)
        shared = dict.fromkeys(note for note in remarks if kind_of(note) not in _ROUTINE)
        if self.depth_notes:  # which tell of what is missing
            shared = dict.fromkeys(note for note in shared if not is_about_missing(note))
        return (
            *(Note(NoteKind.PARTS, sentence) for sentence in notes),
            *self.depth_notes,
            *list(shared)[:_MOST_NOTES],
        )


def layout_options(result: Result) -> Options:
    """The result's options that say which frames it came from, and on which grid it lies."""
    layout = {
        name: value
        for name, value in result.parameters.items()
        if name in OPTIONS and OPTIONS[name].group in (Group.AXES, Group.PART, Group.PICTURE)
    }
    return Options(**layout)
