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


def imagej_settings(page: Directory) -> dict[str, str]:
    lines = str(page.imagej_description or "").splitlines()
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
