"""FITS, by astropy: a cube, a frame in each extension, or one picture of a folder."""

import threading
import warnings
from collections import Counter
from collections.abc import Mapping
from itertools import islice
from math import prod
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from napari_turbsub.frames.source import Array
from napari_turbsub.io.bayer import PATTERNS, greens_agree, shifted
from napari_turbsub.io.errors import UnreadableError, interpreting
from napari_turbsub.io.reader import Reader, check_limits

_ImageHDU: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU


class _Place(NamedTuple):
    """Where a frame is stored."""

    hdu: _ImageHDU
    leading: tuple[int, ...]  # its index on the HDU's axes before a frame's


class FitsReader(Reader):
    """With `picture`, three planes are red, green and blue rather than three frames."""

    def __init__(self, path: Path, picture: bool = False) -> None:
        super().__init__(path)
        self._lock = threading.Lock()
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            try:
                self._file = fits.open(path, memmap=False)
            except OSError as error:
                raise UnreadableError(f"{path.name} is not a FITS file, or is damaged.") from error
            images = [hdu for hdu in self._file if hdu.is_image and len(hdu.shape) >= 2]
        if not images:
            raise UnreadableError(f"{path.name} holds no image data.")
        if not all(_is_sized(hdu) for hdu in images):
            raise UnreadableError(f"{path.name} is damaged: a header gives no size or depth.")
        self._frames = self._list_frames(images, picture)
        header = {**self._file[0].header, **self._frames[0].hdu.header}
        self._bottom_up = str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP"
        self.count = len(self._frames)
        first = self.frame(0)
        self.shape, self.dtype = first.shape, first.dtype
        self.bayer = self._pattern(header, first)

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def _list_frames(self, images: list[_ImageHDU], picture: bool) -> list[_Place]:
        main = max(images, key=lambda hdu: prod(hdu.shape))
        leading = [size for size in main.shape[:-2] if size > 1]
        # Planes of errors or masks have names; the frames of a sequence have none, or the same.
        names = [hdu.name.rstrip("0123456789_ ") for hdu in images]
        usual = ("", "PRIMARY", Counter(names).most_common(1)[0][0])
        kind = (main.shape, main.header["BITPIX"])
        alike = [
            hdu
            for hdu, name in zip(images, names)
            if (hdu.shape, hdu.header["BITPIX"]) == kind and name in usual
        ]
        says_colour = picture or len(alike) > 1 or "RGB" in str(main.header.get("CTYPE3", ""))
        colour = main.shape[-3:-2] == (3,) and (len(leading) > 1 or says_colour)
        if len(leading) > 1 + colour:
            raise UnreadableError(
                f"{self.path.name} has shape {main.shape}, which is no run of frames."
            )
        frame_axes = 2 + colour
        times, frame_shape = main.shape[:-frame_axes], main.shape[-frame_axes:]
        check_limits(self.path, prod(times), frame_shape)
        hdus = alike if main in alike else [main]
        if others := sum(name in usual and hdu not in hdus for hdu, name in zip(images, names)):
            self.notes.append(f"Skipped {others} HDUs of another size or type in {self.path.name}.")
        frames = []
        for hdu in hdus:
            held = prod(times)
            if not isinstance(hdu, fits.CompImageHDU):
                stored = self.path.stat().st_size - hdu.fileinfo()["datLoc"]
                held = min(held, stored * 8 // (prod(frame_shape) * abs(hdu.header["BITPIX"])))
            frames += [_Place(hdu, index) for index in islice(np.ndindex(*times), held)]
        if not frames:
            raise UnreadableError(f"{self.path.name} is cut short, and holds no whole frame.")
        if len(frames) < (claimed := prod(times) * len(hdus)):
            self.notes.append(
                f"{self.path.name} is cut short: using {len(frames)} of {claimed} frames."
            )
        return frames

    def _pattern(self, header: Mapping[str, Any], first: Array) -> str | None:
        pattern = str(header.get("BAYERPAT", "")).strip().upper()
        if pattern not in PATTERNS or first.ndim != 2:
            return None
        with interpreting(self.path):
            down, across = int(header.get("YBAYROFF", 0)), int(header.get("XBAYROFF", 0))
        pattern = shifted(pattern, down, across)
        # For flipped rows most programs give the upright picture's pattern, and some the file's.
        if self._bottom_up and not greens_agree(first, pattern):
            return shifted(pattern, 1, 0)
        return pattern

    def frame(self, index: int) -> Array:
        hdu, place = self._frames[index]
        with self._lock:
            frame = np.asarray(hdu.section[(*place, ...)])
        frame = np.moveaxis(frame, 0, -1) if frame.ndim == 3 else frame
        return frame[::-1] if self._bottom_up else frame


def _is_sized(hdu: _ImageHDU) -> bool:
    bits = hdu.header.get("BITPIX")
    return bool(bits) and all(isinstance(number, int) for number in (bits, *hdu.shape))


def write_fits(path: Path, image: Array, channels_last: bool, cards: Mapping[str, float]) -> None:
    hdu = fits.PrimaryHDU(np.moveaxis(image, -1, -3) if channels_last else image)
    colour = channels_last and image.shape[-1] == 3
    hdu.header.update({"ROWORDER": "TOP-DOWN", **({"CTYPE3": "RGB"} if colour else {}), **cards})
    with path.open("wb") as file:
        hdu.writeto(file)
