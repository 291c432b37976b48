"""Everyday picture formats: one picture, or an animation."""

import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image, ImageFile

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import Step, stated_steps
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, ignoring_damage
from napari_turbsub.io.reading.reader import FrameReader, check_limits
from napari_turbsub.io.reading.statements import about_orientation

from . import Hints
from .animation import animation_reader

_JPEG_END = b"\xff\xd9"
_JPEG_TRAILER_BYTES = 4096  # cameras put padding after the end marker


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    if reader := animation_reader(path):
        return [Dataset.of(reader)]
    with Image.open(path) as image:
        check_limits(path, 1, image.size)
        return [Dataset.of(_PictureReader(path, image))]


class _PictureReader(FrameReader):
    holds_file = False

    def __init__(self, path: Path, image: ImageFile.ImageFile) -> None:
        """Reads as little of the file as shows that it is whole."""
        super().__init__(path)
        self._grey = image.mode in ("1", "L", "LA") or image.mode.startswith("I")
        deep = image.mode.startswith("I") or ";16" in str(image.tile)
        if image.format == "PPM":  # whose header gives the largest value
            deep = deep or any(
                isinstance(tile[3], tuple) and _is_deep(tile[3]) for tile in image.tile
            )
        self.calibration, self.notes = _pixel_shape(image), _orientation(path, image)
        unended = (
            image.format == "JPEG" and _JPEG_END not in path.read_bytes()[-_JPEG_TRAILER_BYTES:]
        )
        if unended or image.format in ("BMP", "PPM"):  # these two have nothing to verify
            image.load()
        else:
            image.verify()
        shape = (image.height, image.width, *[3] * (not self._grey))
        self.describe(1, shape, np.dtype("u2" if deep else "u1"))

    def frame(self, index: int) -> Array:
        return self.cached(index, self._decoded)

    def _decoded(self) -> Array:
        # Pillow would drop the low byte of 16-bit colour, and OpenCV cannot open every path itself.
        pixels = cv2.imdecode(np.fromfile(self.path, np.uint8), cv2.IMREAD_UNCHANGED)
        if pixels is None:
            raise UnreadableError(f"{self.path.name} does not decode")
        pixels = np.atleast_3d(pixels)
        if pixels.shape[2] > 2 and not self._grey:
            frame = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)  # which drops any alpha
        else:
            frame = np.ascontiguousarray(pixels[..., 0 if self._grey else [0, 0, 0]])
        if frame.shape != self.shape[1:] or not np.can_cast(frame.dtype, self.dtype):
            raise UnreadableError(f"{self.path.name} is not what its header says")
        return frame


def _pixel_shape(image: ImageFile.ImageFile) -> dict[str, Step]:
    """Dots per inch are a printer's, but differ where pixels are not square."""
    stated = (image.info.get(key) for key in ("aspect", "jfif_density", "dpi"))
    across, down = next((one for one in stated if isinstance(one, tuple) and all(one)), (1, 1))
    return stated_steps({"X": Step.bare(down / across)})


def _orientation(path: Path, image: ImageFile.ImageFile) -> list[str]:
    exif = Image.Exif()
    with ignoring_damage(), warnings.catch_warnings(action="ignore"):
        exif.load(image.info.get("exif", b""))  # getexif() would decode a PNG
        return about_orientation(path, exif.get(ExifTags.Base.Orientation))
    return []


def _is_deep(decoder_arguments: tuple[object, ...]) -> bool:
    return any(isinstance(value, int) and value > 255 for value in decoder_arguments)
