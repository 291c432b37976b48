"""The OME-XML that describes a TIFF's pages."""

from math import prod
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from .layout import SavedLayout
from .units import METRES, SECONDS, symbol

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_MODULO_SCHEMA = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
_MODULO_ANNOTATION = "openmicroscopy.org/omero/dimension/modulo"
PIXEL_TYPES = {
    **{name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")},
    **{"bool": "bit", "float32": "float", "float64": "double"},
}


def ome_xml(layout: SavedLayout, dtype: np.dtype[Any], name: str) -> bytes:
    """For a layout in the order of its pages. In UTF-8, as Bio-Formats drops XML with "&#181;"."""
    outer = layout.letters[: layout.letters.index("Y")].replace("S", "C")
    height, width = layout.shape[len(outer) :][:2]
    samples = layout.shape[-1] if layout.has_samples else 1
    sizes = {
        letter: [n for one, n in zip(outer, layout.shape) if one == letter] for letter in "CZT"
    }
    root = Element("OME", xmlns=_SCHEMA, Creator="napari-turbsub")
    image = SubElement(root, "Image", ID="Image:0", Name="".join(filter(str.isprintable, name)))
    pixels = SubElement(
        image,
        "Pixels",
        _steps(layout),
        ID="Pixels:0",
        DimensionOrder="XY" + "".join(dict.fromkeys(outer[::-1] + "CZT")),
        Type=PIXEL_TYPES[dtype.name],
        SizeX=str(width),
        SizeY=str(height),
        SizeZ=str(prod(sizes["Z"])),
        SizeC=str(prod(sizes["C"]) * samples),
        SizeT=str(prod(sizes["T"])),
        Interleaved=str(samples > 1).lower(),
    )
    for channel in range(prod(sizes["C"])):
        SubElement(pixels, "Channel", ID=f"Channel:0:{channel}", SamplesPerPixel=str(samples))
    pages = prod(layout.shape[: len(outer)])
    SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(pages))
    if folded := {letter: prod(own[1:]) for letter, own in sizes.items() if len(own) > 1}:
        SubElement(image, "AnnotationRef", ID="Annotation:0")
        SubElement(root, "StructuredAnnotations").append(_modulo(folded))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _steps(layout: SavedLayout) -> dict[str, str]:
    """A step in a unit that OME lacks is left out, as readers would take it for µm or seconds."""
    stated: dict[str, str] = {}
    for letter, step, unit in layout.axes:
        name = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        known = symbol(unit) in (SECONDS if letter == "T" else METRES)
        if known and letter in "TZYX" and layout.letters.count(letter) == 1:
            stated |= {name: repr(abs(step)), f"{name}Unit": symbol(unit)}
    return stated


def _modulo(folded: dict[str, int]) -> Element:
    """OME's way to fold a further axis, of this length, into Z, C or T."""
    annotation = Element("XMLAnnotation", ID="Annotation:0", Namespace=_MODULO_ANNOTATION)
    modulo = SubElement(SubElement(annotation, "Value"), "Modulo", namespace=_MODULO_SCHEMA)
    for letter, size in folded.items():
        SubElement(modulo, f"ModuloAlong{letter}", Type="other", Start="0", End=str(size - 1))
    return annotation
