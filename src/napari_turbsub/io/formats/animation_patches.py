"""GIF, animated PNG and animated WebP, taken apart into the patches that their frames paint.

Each patch is decoded as a still picture. Pillow's own playing keeps only 8 bits, can go only
forwards, and blends partly clear pixels wrongly.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from io import BytesIO
from itertools import pairwise
from mmap import mmap
from typing import BinaryIO

import cv2
import numpy as np
from PIL import Image

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.errors import UnreadableError

_GIF_PICTURE, _GIF_EXTENSION, _GIF_END, _GIF_CONTROL = 0x2C, 0x21, 0x3B, 0xF9
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_CHUNK = struct.Struct(">I4s")
_PNG_FRAME = struct.Struct(">4x4I2H2B")
_PNG_COLOUR, _PNG_ALPHA = 2, 4  # bits of the colour type
_WEBP_ANIMATED = 2  # a bit of the header's flags


class Disposal(Enum):
    """What becomes of a patch once its frame has been shown."""

    KEEP = 0
    CLEAR = 1
    RESTORE = 2


@dataclass(frozen=True)
class Patch:
    top: int
    left: int
    height: int
    width: int
    seconds: float
    disposal: Disposal
    blends: bool  # what lies beneath may show through
    is_grey: bool  # by its header; any other may still be so by its pixels
    stored: slice  # of the file
    decode: Callable[[bytes], Array]  # from those bytes to RGBA


@dataclass
class Animation:
    height: int = 0
    width: int = 0
    is_deep: bool = False
    is_whole: bool = False
    patches: list[Patch] = field(default_factory=list)


def parser_for(file: BinaryIO) -> Callable[[mmap], Animation] | None:
    """None for a still picture that is not a GIF. Reads only headers."""
    start = file.read(21)
    if start.startswith((b"GIF87a", b"GIF89a")):
        return _gif
    if start[8:16] == b"WEBPVP8X" and start[-1] & _WEBP_ANIMATED:
        return _webp
    if start.startswith(_PNG_SIGNATURE):
        file.seek(len(_PNG_SIGNATURE))
        while len(header := file.read(_PNG_CHUNK.size)) == _PNG_CHUNK.size:
            size, kind = _PNG_CHUNK.unpack(header)
            if kind in (b"acTL", b"IDAT"):
                return _png if kind == b"acTL" else None
            file.seek(size + 4, 1)
    return None


def _gif(content: mmap) -> Animation:
    width, height, flags = struct.unpack_from("<2HB", content, 6)
    animation, shared = Animation(height, width), _gif_palette(content, 13, flags)
    at, control, has_strays = 13 + len(shared), bytes(4), False
    with suppress(IndexError, struct.error):  # at a cut
        while content[at] != _GIF_END:
            if content[at] == _GIF_EXTENSION:
                if content[at + 1] == _GIF_CONTROL:
                    control = content[at + 3 : at + 7]
                at = _after_blocks(content, at + 2)
            elif content[at] == _GIF_PICTURE:
                animation.patches.append(_gif_patch(content, at, control, shared))
                at, control = animation.patches[-1].stored.stop, bytes(4)
            else:  # a spare zero is harmless, but other bytes may be what is left of a frame
                has_strays |= bool(content[at])
                at += 1
        animation.is_whole = not has_strays
    for first in animation.patches[:1]:  # viewers widen a screen that is too small for it
        animation.height = max(height, first.top + first.height)
        animation.width = max(width, first.left + first.width)
    return animation


def _gif_palette(content: mmap, at: int, flags: int) -> bytes:
    return content[at : at + 3 * 2 ** (1 + (flags & 7))] if flags & 0x80 else b""


def _after_blocks(content: mmap, at: int) -> int:
    while size := content[at]:
        at += 1 + size
    return at + 1


def _gif_patch(content: mmap, at: int, control: bytes, shared: bytes) -> Patch:
    left, top, width, height, flags = struct.unpack_from("<4HB", content, at + 1)
    own = _gif_palette(content, at + 10, flags)
    palette, start = own or shared, at + 10 + len(own)
    stored = slice(start, _after_blocks(content, start + 1))
    methods, hundredths, clear = struct.unpack("<BHB", control)
    disposal = {2: Disposal.CLEAR, 3: Disposal.RESTORE}.get(methods >> 2 & 7, Disposal.KEEP)
    blends, is_grey = bool(methods & 1), palette[::3] == palette[1::3] == palette[2::3]
    # With no palette, Pillow gives the indices.
    head = struct.pack(
        "<6s2H3xB4HB", b"GIF89a", width, height, _GIF_PICTURE, 0, 0, width, height, flags & 0x40
    )
    decode = partial(_gif_pixels, head, palette, clear if blends else None)
    return Patch(
        top, left, height, width, hundredths / 100, disposal, blends, is_grey, stored, decode
    )


def _gif_pixels(head: bytes, palette: bytes, clear: int | None, stored: bytes) -> Array:
    colours = np.full((256, 4), 255, np.uint8)
    colours[:, :3] = np.arange(256)[:, None]
    colours[: len(palette) // 3, :3] = np.frombuffer(palette, np.uint8).reshape(-1, 3)
    if clear is not None:
        colours[clear] = 0
    with Image.open(BytesIO(head + stored + bytes([_GIF_END]))) as image:
        return np.asarray(colours.take(np.asarray(image), axis=0))


def _png_chunks(content: mmap | bytes, at: int) -> Iterator[tuple[bytes, int, int]]:
    """The kind of each whole chunk, and where its content starts and stops."""
    while at + _PNG_CHUNK.size <= len(content):
        size, kind = _PNG_CHUNK.unpack_from(content, at)
        start = at + _PNG_CHUNK.size
        at = start + size + 4
        if at <= len(content):
            yield kind, start, start + size


def _png_chunk(kind: bytes, body: bytes) -> bytes:
    return _PNG_CHUNK.pack(len(body), kind) + body + zlib.crc32(kind + body).to_bytes(4)


def _png(content: mmap) -> Animation:
    chunks = list(_png_chunks(content, len(_PNG_SIGNATURE)))
    headers = {
        kind: content[start:stop]
        for kind, start, stop in chunks
        if kind in (b"IHDR", b"PLTE", b"tRNS")
    }
    width, height, bits, colour_type = struct.unpack_from(">2I2B", headers.get(b"IHDR", b""))
    has_alpha = bool(colour_type & _PNG_ALPHA) or b"tRNS" in headers
    animation = Animation(height, width, bits == 16, any(kind == b"IEND" for kind, *_ in chunks))
    # Pixels before the first frame's header are only for viewers that cannot animate.
    marks = [number for number, (kind, *_) in enumerate(chunks) if kind == b"fcTL"]
    for mark, following in pairwise([*marks, len(chunks)]):
        pixels = [chunk for chunk in chunks[mark:following] if chunk[0] in (b"IDAT", b"fdAT")]
        if not pixels and following == len(chunks):
            break
        *size, left, top, delay, per_second, disposal, blend = _PNG_FRAME.unpack_from(
            content, chunks[mark][1]
        )
        patch = Patch(
            top,
            left,
            size[1],
            size[0],
            seconds=delay / (per_second or 100),
            disposal={1: Disposal.CLEAR, 2: Disposal.RESTORE}.get(disposal, Disposal.KEEP),
            blends=bool(blend) and has_alpha,
            is_grey=not colour_type & _PNG_COLOUR,
            stored=slice(chunks[mark][1] - _PNG_CHUNK.size, chunks[following - 1][2] + 4),
            decode=partial(_png_pixels, headers, struct.pack(">2I", *size)),
        )
        animation.patches.append(patch)
    claimed = next((content[at : at + 4] for kind, at, _ in chunks if kind == b"acTL"), b"")
    animation.is_whole &= len(animation.patches) >= int.from_bytes(claimed)
    return animation


def _png_pixels(headers: dict[bytes, bytes], size: bytes, stored: bytes) -> Array:
    data = []
    for kind, start, stop in _png_chunks(stored, 0):
        is_sound = zlib.crc32(stored[start - 4 : stop]).to_bytes(4) == stored[stop : stop + 4]
        if kind in (b"fcTL", b"IDAT", b"fdAT") and not is_sound:
            raise UnreadableError("its checksum is wrong")
        if kind in (b"IDAT", b"fdAT"):
            data.append(stored[start + 4 * (kind == b"fdAT") : stop])  # after a serial number
    parts = headers | {b"IHDR": size + headers[b"IHDR"][8:], b"IDAT": b"".join(data), b"IEND": b""}
    still = _PNG_SIGNATURE + b"".join(_png_chunk(*part) for part in parts.items())
    pixels = cv2.imdecode(np.frombuffer(still, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise UnreadableError("it does not decode")
    if pixels.ndim == 3:
        return cv2.cvtColor(
            pixels, cv2.COLOR_BGRA2RGBA if pixels.shape[2] == 4 else cv2.COLOR_BGR2RGBA
        )
    rgba = cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGBA)
    if b"tRNS" in headers:  # OpenCV ignores the grey that stands for clear
        gain = np.iinfo(pixels.dtype).max // (2 ** headers[b"IHDR"][8] - 1)
        rgba[pixels == int.from_bytes(headers[b"tRNS"]) * gain] = 0
    return rgba


def _webp(content: mmap) -> Animation:
    def number(at: int, length: int = 3) -> int:
        return int.from_bytes(content[at : at + length], "little")

    animation, at = Animation(number(27) + 1, number(24) + 1), 12
    end = number(4, 4) + 8
    while (stop := at + 8 + number(at + 4, 4)) <= min(end, len(content)):
        if content[at : at + 4] == b"ANMF":
            left, top, width, height, delay = (number(at + 8 + 3 * n) for n in range(5))
            flags = number(at + 23, 1)
            patch = Patch(
                2 * top,
                2 * left,
                height + 1,
                width + 1,
                seconds=delay / 1000,
                disposal=Disposal.CLEAR if flags & 1 else Disposal.KEEP,
                blends=not flags & 2,
                is_grey=False,
                stored=slice(at + 24, stop + stop % 2),
                decode=partial(_webp_pixels, content[at + 14 : at + 20]),
            )
            animation.patches.append(patch)
        at = stop + stop % 2
    animation.is_whole = at >= end
    return animation


def _webp_pixels(size: bytes, stored: bytes) -> Array:
    body = b"WEBPVP8X" + struct.pack("<2I", 10, 0x10) + size + stored  # the flag allows alpha
    with Image.open(BytesIO(b"RIFF" + struct.pack("<I", len(body)) + body)) as image:
        return np.asarray(image.convert("RGBA"))
