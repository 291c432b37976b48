"""FITS, by astropy: a cube, a frame in each extension, or one picture of a folder."""

import json
import re
import threading
import warnings
import weakref
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import copysign, hypot, prod
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading import own_axes
from napari_turbsub.io.reading.axes import UNEVEN, UNSTATED, Step, stated_steps
from napari_turbsub.io.reading.bayer import PATTERNS, greens_agree, shifted
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, ignoring_damage
from napari_turbsub.io.reading.own_axes import FITS_COLUMN, FITS_MARK, FITS_TABLE
from napari_turbsub.io.reading.reader import Box, Reader, check_limits, extent
from napari_turbsub.io.reading.statements import about_missing
from napari_turbsub.io.reading.timing import interval_of_captures, is_time, stated_capture
from napari_turbsub.origin import Capture, RowOrder

from . import Hints

_ImageHDU: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU
_SKY = ("RA--", "DEC-", "GLON", "GLAT", "HPLN", "HPLT")  # axes in degrees, unless stated
_UNIVERSAL_TIME = ("UT", "GMT")  # how the names of those scales start
_LETTER_OF_TYPE = {
    **dict.fromkeys(("TIME", "UTC", "TAI", "TT"), "T"),
    **dict.fromkeys(("CHANNEL", "WAVE", "AWAV", "FREQ", "STOKES"), "C"),
    "Z": "Z",
    "RGB": "S",
}


class _File:
    """Closed when the last of its readers has gone."""

    def __init__(self, path: Path) -> None:
        self.path, self.lock = path, threading.Lock()
        stream = path.open("rb")
        weakref.finalize(self, stream.close)
        try:
            self.hdus = fits.open(stream, memmap=False)
        except OSError as error:
            raise UnreadableError(f"{path.name} is not a FITS file, or is damaged.") from error


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    """The largest first. HDUs of one shape, and of one name but for its number, are a sequence."""
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        file = _File(path)
        images = [hdu for hdu in file.hdus if hdu.is_image and len(hdu.shape) >= 2]
    if not images:
        raise UnreadableError(f"{path.name} holds no image data.")
    if not all(_is_sized(hdu) for hdu in images):
        raise UnreadableError(f"{path.name} is damaged: a header gives no size or depth.")
    names = [str(_card([hdu], "EXTNAME") or "").rstrip("0123456789_ ") for hdu in images]
    if images[0] is file.hdus[0] and names[0] in ("", "PRIMARY") and names[1:]:
        # The first frame of a sequence has no name where the others have one.
        commonest = max(names[1:], key=names.count)
        names[0] = commonest if not commonest or names.count(commonest) > 1 else "PRIMARY"
    sequences = defaultdict(list)
    for name, hdu in zip(names, images):
        sequences[name, hdu.shape].append(hdu)
    found = []
    for (name, shape), hdus in sequences.items():
        letters = UNSTATED * (len(hdus) > 1) + _letters(hdus, hints.among_others)
        whole = (len(hdus), *shape)[-len(letters) :]
        found.append(Dataset(name, letters, whole, partial(_FitsReader, file, hdus, letters)))
    return sorted(found, key=lambda dataset: -prod(dataset.shape))


def _is_sized(hdu: _ImageHDU) -> bool:
    bits = _card([hdu], "BITPIX")
    return bool(bits) and all(isinstance(number, int) for number in (bits, *hdu.shape))


def _card(hdus: Sequence[Any], keyword: str) -> Any:
    """The first of their values; None for one that is missing or malformed."""
    for hdu in hdus:
        try:
            if keyword in hdu.header:
                return hdu.header[keyword]
        except fits.VerifyError:
            continue
    return None


def _letter(hdus: list[_ImageHDU], number: int) -> str:
    kind = re.split(r"\W", str(_card(hdus, f"CTYPE{number}") or "").strip().upper())[0]
    is_timed = not kind and is_time(_card(hdus, f"CUNIT{number}"))
    return "T" if is_timed else _LETTER_OF_TYPE.get(kind, UNSTATED)


def _letters(hdus: list[_ImageHDU], among_others: bool) -> str:
    shape = hdus[0].shape
    *letters, rows, columns = (_letter(hdus, number) for number in range(len(shape), 0, -1))
    if letters == [UNSTATED] and [rows, columns].count("T") == 1:
        return "YTX" if rows == "T" else "YXT"
    has_frames = among_others or len(hdus) > 1 or prod(shape[:-3]) > 1
    if has_frames and shape[-3:-2] == (3,) and letters[-1] == UNSTATED:
        letters[-1] = "S"
    # Unnamed axes of length one are only padding.
    padded = ("Z" if (one, size) == (UNSTATED, 1) else one for one, size in zip(letters, shape))
    return "".join(padded) + "YX"


class _FitsReader(Reader):
    def __init__(self, file: _File, hdus: list[_ImageHDU], letters: str) -> None:
        super().__init__(file.path)
        self._file, self._hdus, self.letters = file, hdus, letters
        self._headers = [hdus[0], file.hdus[0]]
        stated = self._word("ROWORDER") if letters.endswith("YX") else ""
        self.row_order = RowOrder(stated) if stated in tuple(RowOrder) else RowOrder.UNSTATED
        self._bottom_up = self.row_order is RowOrder.BOTTOM_UP
        self._sequence = len(hdus) > 1
        self.shape = self._whole_part((len(hdus), *hdus[0].shape)[-len(letters) :])
        self.dtype = np.result_type(
            *map(self._dtype, hdus[: self.shape[0] if self._sequence else 1])
        )
        self._tiles = tuple(getattr(hdus[0], "tile_shape", ()))
        if self._tiles:
            check_limits(self.path, prod(self._tiles[:-2]), self._tiles[-2:])
        self.calibration = self._steps()
        self.bayer = self._pattern()
        self.captured = Capture.spanning([self._capture(hdu) for hdu in (hdus[0], hdus[-1])])
        scale = str(_card(self._headers, "TIMESYS") or "UTC").strip()
        if self.captured and not scale.upper().startswith(_UNIVERSAL_TIME):
            self.notes.append(
                f"{self.path.name} states its times in {scale}. They are not converted to UTC."
            )
        if self._sequence:
            self.calibration |= interval_of_captures([self._capture(hdu) for hdu in hdus])
        if self.dtype.kind != "f":  # in floats, astropy has made them NaN
            blank, zero = (_card(hdus[:1], keyword) for keyword in ("BLANK", "BZERO"))
            if isinstance(blank, int) and isinstance(zero, int | float | None):
                self.notes += about_missing(self.path, blank + (zero or 0))
        if _card(self._headers, FITS_MARK):
            own_axes.adopt(self, own_axes.axes_in(self._our_metadata()))

    def _our_metadata(self) -> dict[str, Any]:
        with ignoring_damage(), suppress(KeyError, UnicodeError), self._file.lock:
            stated = json.loads(self._file.hdus[FITS_TABLE].data[FITS_COLUMN].tobytes())
            return stated if isinstance(stated, dict) else {}
        return {}

    def _capture(self, hdu: _ImageHDU) -> Capture | None:
        card = partial(_card, [hdu, self._file.hdus[0]])
        start = card("DATE-BEG") or card("DATE-OBS")
        if (hour := card("TIME-OBS")) and "T" not in str(start):  # as older programs write it
            start = f"{start}T{hour}"
        is_one_picture = len(hdu.shape) == 2  # a cube's EXPTIME may be one frame's, or all
        return stated_capture(start, card("DATE-END"), is_one_picture and card("EXPTIME"))

    def _word(self, keyword: str) -> str:
        return str(_card(self._headers, keyword)).strip().upper()

    def _whole_part(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """What a cut has left, along the slowest axis that is longer than one."""
        last = self._hdus[-1]
        if isinstance(last, fits.CompImageHDU):
            return shape
        stored = self.path.stat().st_size - last.fileinfo()["datLoc"]
        missing = prod(last.shape) - stored * 8 // abs(last.header["BITPIX"])
        if missing <= 0:
            return shape
        axis = next((at for at, size in enumerate(shape) if size > 1), 0)
        held = (prod(shape) - missing) // prod(shape[axis + 1 :])
        if held < 1 or self.letters[axis] in "YXS":
            raise UnreadableError(f"{self.path.name} is cut short, and holds no whole frame.")
        self.notes.append(f"{self.path.name} is cut short: using {held} of {shape[axis]} frames.")
        return (*shape[:axis], held, *shape[axis + 1 :])

    @staticmethod
    def _dtype(hdu: _ImageHDU) -> np.dtype[Any]:
        if isinstance(hdu, fits.CompImageHDU):
            stored = np.dtype(hdu.section.dtype)
            zero, scale = _card([hdu], "BZERO") or 0, _card([hdu], "BSCALE") or 1
            if stored.kind == "f" or (zero, scale) == (0, 1):
                return stored
            if scale == 1 and stored.kind == "i" and zero == -np.iinfo(stored).min:
                return np.dtype(f"u{stored.itemsize}")
            return np.dtype("f4" if stored.itemsize <= 2 else "f8")
        corner = tuple(slice(0, 1) for _ in hdu.shape)
        return np.dtype(hdu.section[corner].dtype)

    def _steps(self) -> dict[str, Step]:
        numbered = enumerate(reversed(self.letters), 1)
        return stated_steps({letter: self._step(number, letter) for number, letter in numbered})

    def _step(self, number: int, letter: str) -> Step | None:
        """The length of the axis's column in the CD matrix, or in CDELT times the PC matrix."""

        def card(keyword: str, default: float) -> float:
            value = _card(self._hdus[:1], keyword)
            return value if isinstance(value, int | float) else default

        if self._word(f"CTYPE{number}").endswith("-TAB"):  # CDELT then only indexes a table
            return UNEVEN
        rows = (1, 2) if number <= 2 else (number,)
        column = {row: card(f"CD{row}_{number}", 0) for row in rows}
        if not any(column.values()):
            column = {
                row: card(f"CDELT{row}", 1) * card(f"PC{row}_{number}", row == number)
                for row in rows
            }
        size = copysign(hypot(*column.values()), column[number])
        is_sky = self._word(f"CTYPE{number}").startswith(_SKY)
        usual = (_card(self._headers, "TIMEUNIT") or "s") if letter == "T" else "deg" * is_sky
        unit = _card(self._hdus[:1], f"CUNIT{number}") or usual
        is_stated = isinstance(_card(self._hdus[:1], f"CDELT{number}"), int | float) or size != 1
        return Step.bare(size, unit) if is_stated else None

    def _pattern(self) -> str | None:
        pattern = self._word("BAYERPAT")
        if pattern not in PATTERNS or "S" in self.letters:
            return None
        offsets = [_card(self._headers, f"{side}BAYROFF") for side in "YX"]
        pattern = shifted(pattern, *(int(n) if isinstance(n, int | float) else 0 for n in offsets))
        if self._bottom_up:
            # For flipped rows most programs give the upright picture's pattern, some the file's.
            box = (*[slice(0, 1)] * (len(self.shape) - 2), *(slice(0, n) for n in self.shape[-2:]))
            if not greens_agree(self.read(box).reshape(self.shape[-2:]), pattern):
                return shifted(pattern, 1, 0)
        return pattern

    def read(self, box: Box) -> Array:
        if self._bottom_up:
            rows, height = box[-2], self.shape[-2]
            box = (*box[:-2], slice(height - rows.stop, height - rows.start), box[-1])
        if self._tiles:
            block = self.read_in_slabs(box, (1, *self._tiles)[-len(box) :], self._stored)
        else:  # astropy would read part of a row at a time
            block = self._stored((*box[:-1], slice(0, self.shape[-1])))[..., box[-1]]
        return block[..., ::-1, :] if self._bottom_up else block

    def _stored(self, box: Box) -> Array:
        outer = int(self._sequence)

        def section(place: tuple[int, ...]) -> Array:
            with self._file.lock:
                part = self._hdus[place[0] if place else 0].section[box[outer:]]
            return np.reshape(part, extent(box[outer:]))

        return self.gathered(box, outer, section)
