"""What a TIFF page's own tags and ImageJ's description state: steps, values and orientation."""

import re
from pathlib import Path

import tifffile

from napari_turbsub.io.reading import statements
from napari_turbsub.io.reading.axes import Step, stated_steps

from .file import Directory

_MICROMETRES_PER_CENTIMETRE = 1e4
_STRAIGHT_LINE = "0"  # among ImageJ's calibration functions
_SQUARE_ROOTS = 2  # as MDFileTag's value
_ESCAPE = re.compile(r"\\u([0-9A-Ca-c][0-9A-Fa-f]{3})")  # as ImageJ writes what is not ASCII
_COLOUR_SPACES = {6: "YCbCr", **dict.fromkeys((8, 9, 10), "L*a*b*")}  # by PhotometricInterpretation


def imagej_settings(page: Directory) -> dict[str, str]:
    text = str(page.imagej_description or "")
    lines = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text).splitlines()
    return {key.strip(): value.strip() for key, _, value in (one.partition("=") for one in lines)}


def steps_of(page: Directory) -> dict[str, Step]:
    """In ImageJ's units, or in centimetres. Dots per inch give only the shape of a pixel."""
    stated = imagej_settings(page)
    length, unit = 1.0, stated.get("unit")
    if page.tags.valueof("ResolutionUnit") == tifffile.RESUNIT.CENTIMETER and unit in (None, "cm"):
        length, unit = (1.0, unit) if unit else (_MICROMETRES_PER_CENTIMETRE, "µm")
    sizes = {}
    for letter in "YX":
        dots = page.tags.valueof(f"{letter}Resolution")
        if isinstance(dots, tuple) and len(dots) == 2 and all(dots):
            sizes[letter] = length * dots[1] / dots[0]
    if not stated and unit is None and sizes:
        sizes = {"X": sizes["X"] / sizes["Y"]} if len(sizes) == 2 else {}
    steps = {
        "Z": Step.bare(stated.get("spacing"), stated.get("zunit", unit)),
        "T": Step.stated(stated.get("finterval"), stated.get("tunit", "s")),
    }
    for letter, size in sizes.items():
        steps[letter] = Step.bare(size, stated.get(f"{letter.lower()}unit", unit))
    return stated_steps(steps)


def other_meaning(page: Directory) -> str | None:
    """What the samples are, where they are not intensities of grey or of red, green and blue."""
    kind = tifffile.PHOTOMETRIC
    if page.photometric == kind.MINISWHITE and "PhotometricInterpretation" in page.tags:
        return None if page.dtype.kind == "b" else "a negative, whose least value is white"
    if page.photometric == kind.YCBCR and page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS:
        return None  # JPEG's decoder gives RGB
    space = _COLOUR_SPACES.get(page.photometric)
    return space and f"colours as {space}, not as RGB"


def unapplied(path: Path, page: Directory) -> list[str]:
    tags, stated = page.tags, imagej_settings(page)
    notes = statements.about_orientation(path, tags.valueof("Orientation"))
    if stated.get("cf") == _STRAIGHT_LINE:
        notes += statements.about_values(
            path, stated.get("c1"), stated.get("c0"), stated.get("vunit")
        )
    elif "cf" in stated and "c0" in stated:
        notes += statements.about_calibration(path, f"ImageJ's curve number {stated['cf']}")
    if tags.valueof("MDFileTag") == _SQUARE_ROOTS:
        notes += statements.about_calibration(path, "value²")
    gdal = dict(re.findall(r'role="(scale|offset)"[^>]*>([^<]*)', str(tags.valueof(42112, ""))))
    notes += statements.about_values(path, gdal.get("scale"), gdal.get("offset"))
    return notes + statements.about_missing(path, tags.valueof(42113))  # GDAL_NODATA
