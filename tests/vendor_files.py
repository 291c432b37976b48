"""Minimal writers of ND2, CZI and LIF. The tests check that each library reads them back."""

import struct
import zlib
from itertools import product
from xml.etree.ElementTree import Element, SubElement, tostring

import imagecodecs
import numpy as np


def _variant(name, value):
    """One entry of ND2's binary metadata: a type, a name and a value."""
    label = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(_variant(*item) for item in value.items())
        head = b"\x0b" + label + struct.pack("<IQ", len(value), 13 + len(label) + len(body))
        return head + body + bytes(8 * len(value))
    if isinstance(value, str):
        return b"\x08" + label + f"{value}\0".encode("utf-16-le")
    code, form = {bool: (1, "<?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
    return bytes([code]) + label + struct.pack(form, value)


def _nd2_loops(loops, period):
    (letter, count), *inner = loops.items()
    points = {f"i{n:010}": {"dPosX": float(n)} for n in range(count * (letter == "P"))}
    kind, parameters = {
        "T": (1, {"dStart": 0.0, "dPeriod": period, "dDuration": 0.0}),
        "P": (2, {"Points": points}),
        "Z": (4, {"dZStep": 0.5}),
    }[letter]
    loop = {"eType": kind, "uLoopPars": {"uiCount": count, **parameters}}
    return loop | ({"ppNextLevelEx": {"": _nd2_loops(dict(inner), period)}} if inner else {})


def write_nd2(path, frames, loops, *, compress=False, period=250.0, times=(), more=(), **fields):
    """`frames` is (N, Y, X, C, S) as stored. `more` are chunks; `fields` replace metadata."""
    count, height, width, channels, samples = frames.shape
    rows = frames.reshape(count, height, -1).view("u1")
    rows = np.pad(rows, ((0, 0), (0, 0), (0, -rows.shape[-1] % 4)))
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": rows.shape[-1],
        "uiHeight": height,
        "uiComp": channels * samples,
        "uiBpcInMemory": 8 * frames.itemsize,
        "uiBpcSignificant": 8 * frames.itemsize,
        "uiSequenceCount": count,
        "eCompression": 0 if compress else 2,
    }
    picture = {"dCalibration": 0.2, "bCalibrated": True, "sPicturePlanes": {"uiCount": channels}}
    for name, value in fields.items():
        (attributes if name in attributes else picture)[name] = value
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        b"ImageMetadataLV!": _variant("SLxExperiment", _nd2_loops(loops, period)),
        b"CustomData|AcqTimesCache!": np.array(times, "<f8").tobytes(),
        **dict(more),
    }
    for number, frame in enumerate(rows):
        pixels = zlib.compress(frame.tobytes()) if compress else frame.tobytes()
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + pixels

    def chunk(name, data):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data

    file, entries = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        file += bytes(-len(file) % 4096)
        entries += name + struct.pack("<QQ", len(file), len(data))
        file += chunk(name.ljust(4072, b"\0"), data)
    entries += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(file))
    path.write_bytes(file + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", entries))
    return path


def czi_planes(data, letters, **starts):
    """A subblock for each picture of `data`, whose leading axes have these letters."""
    places = product(*map(range, data.shape[: len(letters)]))
    return [(data[place], dict(zip(letters, place)) | starts) for place in places]


def _czi_pixels(picture, compression):
    stored = (picture[..., ::-1] if picture.ndim == 3 else picture).tobytes()
    if compression == 4:
        return imagecodecs.jpegxr_encode(np.ascontiguousarray(picture), level=1.0)
    if compression == 6:
        packed = picture.itemsize == 2
        split = np.frombuffer(stored, "u1").reshape(-1, picture.itemsize).T.tobytes()
        return bytes([3, 1, packed]) + imagecodecs.zstd_encode(split)
    return {2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}.get(compression, bytes)(stored)


def write_czi(path, subblocks, *, compression=0, metadata=""):
    """Each subblock is a picture and its starts. A start named `shrink` makes a pyramid's level."""

    def segment(name, data):
        return struct.pack("<16sqq", name, len(data), len(data)) + data

    xml = f"<ImageDocument><Metadata>{metadata}</Metadata></ImageDocument>".encode()
    body, entries = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml), b""
    for picture, starts in subblocks:
        starts = {"X": 0, "Y": 0} | starts
        shrink, sides = starts.pop("shrink", 1), dict(zip("YX", picture.shape))
        kind = {"u1": 0, "u2": 1, "f4": 2, "f8": 13}[picture.dtype.str[1:]] + 3 * (
            picture.ndim == 3
        )
        entry = struct.pack(
            "<2siqiiB5xi", b"DV", kind, 544 + len(body), 0, compression, shrink > 1, len(starts)
        )
        for letter, start in starts.items():
            size = sides[letter] * shrink if letter in sides else 1
            entry += struct.pack("<4siifi", letter.encode(), start, size, 0, sides.get(letter, 1))
        pixels = _czi_pixels(picture, compression)
        head = struct.pack("<iiq", 0, 0, len(pixels)) + entry.ljust(240, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", head + pixels)
        entries += entry
    header = struct.pack("<ii44xqq", 1, 0, 544 + len(body), 544).ljust(512, b"\0")
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(subblocks)) + entries)
    path.write_bytes(segment(b"ZISRAWFILE", header) + body + directory)
    return path


def write_lif(path, images, **fields):
    """Each image is a name, its letters and its array. S is stored as blue, green and red.

    `fields` replace those of every dimension.
    """
    root = Element("LMSDataContainerHeader", Version="2")
    children, blocks = SubElement(SubElement(root, "Element", Name="project"), "Children"), b""

    def add(parent, tag, **values):
        return SubElement(parent, tag, {name: str(value) for name, value in values.items()})

    for number, (name, letters, data) in enumerate(images):
        data = np.ascontiguousarray(data[..., ::-1] if "S" in letters else data)
        sizes, strides = dict(zip(letters, data.shape)), dict(zip(letters, data.strides))
        element = add(children, "Element", Name=name)
        description = add(add(add(element, "Data"), "Image"), "ImageDescription")
        channels, dimensions = add(description, "Channels"), add(description, "Dimensions")
        for channel, sample in np.ndindex(sizes.get("C", 1), sizes.get("S", 1)):
            add(
                channels,
                "ChannelDescription",
                DataType=int(data.dtype.kind == "f"),
                ChannelTag=3 - sample if "S" in letters else 0,
                Resolution=8 * data.itemsize,
                BytesInc=channel * strides.get("C", 0) + sample * data.itemsize,
                **dict.fromkeys(("NameOfMeasuredQuantity", "Unit", "LUTName"), ""),
                **dict.fromkeys(("Min", "Max", "IsLUTInverted", "BitInc"), 0),
            )
        for letter in letters.replace("C", "").replace("S", ""):
            stated = {
                "DimID": {"X": 1, "Y": 2, "Z": 3, "T": 4, "M": 10}[letter],
                "NumberOfElements": sizes[letter],
                "Length": (sizes[letter] - 1) * {"T": 0.25, "Z": 5e-7}.get(letter, 2e-7),
                "Unit": {"T": "s", "M": ""}.get(letter, "m"),
                "BytesInc": strides[letter],
            }
            add(
                dimensions, "DimensionDescription", **({"Origin": 0, "BitInc": 0} | stated | fields)
            )
        label = f"MemBlock_{number}"
        add(element, "Memory", Size=data.nbytes, MemoryBlockID=label)
        blocks += struct.pack("<IIBQBI", 112, 14 + 2 * len(label), 42, data.nbytes, 42, len(label))
        blocks += label.encode("utf-16-le") + data.tobytes()
    xml = tostring(root, encoding="unicode").encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 112, len(xml) + 5, 42, len(xml) // 2) + xml + blocks)
    return path
