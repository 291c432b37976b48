"""The names and colours in which a file's channels are shown."""

from contextlib import suppress
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
import tifffile

from .reading import endings
from .stack import Stack

# Fiji's order: red, green, blue, grey, cyan, magenta and yellow.
_USUAL = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1), (0, 1, 1), (1, 0, 1), (1, 1, 0))


class Look(NamedTuple):
    name: str
    colour: tuple[float, ...]  # red, green and blue at full brightness, from 0 to 1


def channel_looks(stack: object, count: int) -> list[Look]:
    """As an ImageJ or OME-TIFF file states them, or else as Fiji numbers and colours them."""
    usual = [Look(f"C{at + 1}", one) for at, one in enumerate(islice(cycle(_USUAL), count))]
    if isinstance(stack, Stack) and stack.files and stack.files[0].suffix.lower() in endings.TIFF:
        # Only the look is at stake, so a header that cannot be read is no error.
        with suppress(ValueError, OSError, LookupError, TypeError, SyntaxError):
            with tifffile.TiffFile(stack.files[0]) as file:
                stated = _from_ome(file, usual) if file.is_ome else _from_imagej(file, usual)
            return stated if len(stated) == count else usual
    return usual


def _from_imagej(file: tifffile.TiffFile, usual: list[Look]) -> list[Look]:
    tables = np.reshape((file.imagej_metadata or {})["LUTs"], (-1, 3, 256))
    colours = (tuple((table[:, -1] / 255).tolist()) for table in tables)
    return [
        Look(one.name, colour if any(colour) else one.colour) for one, colour in zip(usual, colours)
    ]


def _from_ome(file: tifffile.TiffFile, usual: list[Look]) -> list[Look]:
    images = tifffile.xml2dict(file.ome_metadata or "")["OME"]["Image"]
    channels = (images[0] if isinstance(images, list) else images)["Pixels"]["Channel"]
    looks = []
    for one, channel in zip(usual, channels if isinstance(channels, list) else [channels]):
        packed = (int(channel.get("Color", 0)) % 2**32).to_bytes(4)[:3]  # RGBA, as a signed number
        colour = tuple(part / 255 for part in packed) if any(packed) else one.colour
        looks.append(Look(str(channel.get("Name") or one.name), colour))
    return looks
