"""The axes that we state in our own files, beyond what each format can."""

from collections.abc import Iterable, Mapping
from typing import Any

from napari_turbsub.origin import Axis

from .axes import ORDER, Step
from .reader import Reader

KEY = "turbsub_axes"
# In FITS, our metadata are JSON in a table, which a card of the first header names.
FITS_MARK, FITS_TABLE, FITS_COLUMN = "TSRECORD", "TURBSUB", "JSON"


def as_metadata(axes: Iterable[Axis]) -> dict[str, object]:
    return {KEY: [list(axis) for axis in axes]}


def axes_in(metadata: Mapping[str, Any]) -> tuple[Axis, ...]:
    """Empty if there are none, or if they are damaged: the format's own account then serves."""
    stated = metadata.get(KEY)
    is_sound = isinstance(stated, list) and all(
        isinstance(one, list)
        and len(one) == 3
        and one[0] in tuple(ORDER)
        and isinstance(one[1], int | float)
        for one in stated
    )
    return tuple(Axis(one).with_step(*step) for one, *step in stated or ()) if is_sound else ()


def adopt(reader: Reader, axes: tuple[Axis, ...]) -> None:
    """They add steps that have no unit, one that the format lacks, or a sign."""
    reader.saved_axes = axes
    for letter, step, unit in (axis for axis in axes if axis.is_calibrated):
        known = reader.calibration.get(letter)
        is_stated = known is not None and known.size == abs(step) and known.unit and unit
        reader.calibration[letter] = Step(step, known.unit if known and is_stated else unit)
