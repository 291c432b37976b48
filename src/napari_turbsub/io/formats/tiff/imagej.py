"""ImageJ's hyperstacks, and the pixel size that a TIFF's own tags give."""

from math import prod

import tifffile

from napari_turbsub.io.reading.axes import UNSTATED, Step, stated_steps

from .file import Directory, TiffPages
from .reader import Series, run_of_pages

_MICROMETRES_PER_CENTIMETRE = 1e4
_COUNT_KEYS = {"T": "frames", "Z": "slices", "C": "channels"}


def series_of(file: TiffPages, first: Directory) -> list[Series]:
    """Empty if it is not ImageJ's."""
    stated = _settings(first)
    if not stated:
        return []
    sizes = {letter: _count(stated.get(key)) for letter, key in _COUNT_KEYS.items()}
    images = _count(stated.get("images"))
    if sizes["C"] == first.samplesperpixel > 1 and (
        first.shaped[0] > 1 or images == sizes["T"] * sizes["Z"]
    ):
        sizes["C"] = 1  # Bio-Formats counts a pixel's samples as channels
    order = stated.get("order", "czt").upper()[::-1]
    letters = order if sorted(order) == sorted(_COUNT_KEYS) else "TZC"
    count = prod(sizes.values())
    page, most_pages = run_of_pages(file, 0, len(file), back_to_back=max(images, count) > 1)
    if count == 1 or images in (1, count):
        images = max(images, count, len(file) if images == 1 or count > 1 else 1)
    repeats = max(images // count, 1) if count == 1 or not images % count else 1
    return [
        Series(
            file.path,
            UNSTATED * (repeats > 1) + letters,
            (*[repeats] * (repeats > 1), *(sizes[letter] for letter in letters)),
            first,
            page,
            most_pages,
            calibration=steps_of(first),
            has_look_up_table=True,
        )
    ]


def _settings(page: Directory) -> dict[str, str]:
    lines = str(page.imagej_description or "").splitlines()
    return {key.strip(): value.strip() for key, _, value in (one.partition("=") for one in lines)}


def _count(text: str | None) -> int:
    return max(int(text), 1) if text and text.isdecimal() and len(text) < 20 else 1


def steps_of(page: Directory) -> dict[str, Step]:
    """In ImageJ's units, or in centimetres. Dots per inch are a printer's, and are ignored."""
    stated = _settings(page)
    length, unit = 1.0, stated.get("unit")
    if page.tags.valueof("ResolutionUnit") == tifffile.RESUNIT.CENTIMETER and unit in (None, "cm"):
        length, unit = (1.0, unit) if unit else (_MICROMETRES_PER_CENTIMETRE, "µm")
    steps = {
        "Z": Step.stated(stated.get("spacing", "").lstrip("-"), stated.get("zunit", unit)),
        "T": Step.stated(stated.get("finterval"), stated.get("tunit", "s")),
    }
    for letter in "YX":
        dots = page.tags.valueof(f"{letter}Resolution")
        if isinstance(dots, tuple) and len(dots) == 2 and dots[0]:
            own_unit = stated.get(f"{letter.lower()}unit", unit)
            steps[letter] = Step.stated(length * dots[1] / dots[0], own_unit)
    return stated_steps(steps)
