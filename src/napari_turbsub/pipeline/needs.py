"""The memory that each job needs at the least. `benchmarks/scale.py` measures what it takes."""

from math import prod

from napari_turbsub.frames import Source
from napari_turbsub.frames.memory import check_memory

from .parts import Partition

# Bytes for each pixel of a frame, and for each value of a picture.
_PER_PIXEL, _PER_VALUE, _PER_VALUE_KEPT = 40, 20, 8
_PER_PIXEL_OF_VIDEO = 200  # with the frames around it
_SMALLER = "Choose a part of the frames with region= (--region, or Advanced ▸ Part)"


def check_picture_fits(partition: Partition, keeps_pictures: bool) -> None:
    source, upscale = partition.source, partition.options.upscale
    values = prod(source.frame_shape) * upscale**2
    working = _PER_PIXEL * prod(source.size) + _PER_VALUE * values
    check_memory(
        working,
        f"Restoring {_frames(source)}",
        f"{_SMALLER}{', or lower upscale' * (upscale > 1)}.",
    )
    if keeps_pictures and not partition.is_single:
        in_turn = ", raise step, or use the command, which writes each picture as it is made"
        check_memory(
            working + _PER_VALUE_KEPT * values * partition.run_count,
            f"Making {partition.run_count:,} pictures from {_frames(source)}",
            f"{_SMALLER}{in_turn * bool(partition.window)}.",
        )


def check_mosaic_fits(source: Source, extent: tuple[float, ...], upscale: float) -> None:
    """`extent` is how far the view drifts, in pixels down and across."""
    size = [round((side + more) * upscale) for side, more in zip(source.size, extent)]
    check_memory(
        _PER_VALUE * prod(size) * source.channels,
        f"A mosaic of {size[0]:,}×{size[1]:,} pixels",
        "Make it in parts, with frame_range.",
    )


def check_motion_fits(source: Source) -> None:
    check_memory(_PER_PIXEL * prod(source.size), f"Following {_frames(source)}", f"{_SMALLER}.")


def check_video_fits(source: Source) -> None:
    needed = _PER_PIXEL_OF_VIDEO * prod(source.size)
    check_memory(needed, f"A steady video from {_frames(source)}", f"{_SMALLER}.")


def _frames(source: Source) -> str:
    return f"frames of {'×'.join(map(str, source.frame_shape))}"
