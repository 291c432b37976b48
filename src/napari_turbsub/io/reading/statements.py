"""Sentences for what a file states and we do not apply, so that values stay as they are stored."""

from math import isfinite
from pathlib import Path

# By the numbers of TIFF's and EXIF's tag.
_ORIENTATIONS = {
    2: "mirrored left to right",
    3: "turned by 180°",
    4: "mirrored top to bottom",
    5: "with rows and columns exchanged",
    6: "turned by 90° clockwise",
    7: "turned by 90° anticlockwise and mirrored left to right",
    8: "turned by 90° anticlockwise",
}


def about_values(path: Path, gain: object, offset: object, unit: object = None) -> list[str]:
    """Empty unless the two are numbers that would change the values."""
    factor, zero = _number(gain, 1), _number(offset, 0)
    if (factor, zero) == (1, 0):
        return []
    formula = f"value × {factor:g}" + f" {'−' if zero < 0 else '+'} {abs(zero):g}" * bool(zero)
    return about_calibration(path, f"{formula} {unit or ''}".strip())


def about_calibration(path: Path, meaning: str) -> list[str]:
    return [f"{path.name} calibrates its values as {meaning}. They are given as stored."]


def about_missing(path: Path, marker: object) -> list[str]:
    """Zero is what formats fill in anyway, and NaN speaks for itself."""
    if not (value := _number(marker, 0)):
        return []
    return [f"{path.name} marks a missing pixel with {value:g}, which is given as it is stored."]


def about_orientation(path: Path, number: object) -> list[str]:
    how = _ORIENTATIONS.get(number) if isinstance(number, int) else None
    return about_showing(path, how) if how else []


def about_showing(path: Path, how: str) -> list[str]:
    return [f"{path.name} is meant to be shown {how}. Its pixels are in the order stored."]


def _number(stated: object, default: float) -> float:
    try:
        number = float(str(stated))
    except ValueError:
        return default
    return number if isfinite(number) else default
