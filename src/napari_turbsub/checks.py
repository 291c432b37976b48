"""Checks on options, with messages that name the option."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray


def number(name: str, value: Any, *, positive: bool = False, most: float = math.inf) -> float:
    """A finite number that is at least, or above, zero."""
    checked = float(value) if isinstance(value, Real) else math.nan
    if not (math.isfinite(checked) and 0 <= checked <= most) or (positive and checked == 0):
        bound = "above 0" if positive else "of 0 or more"
        limit = f", up to {most:g}" if most < math.inf else ""
        raise ValueError(f"{name} must be a finite number {bound}{limit}, not {value!r}.")
    return checked


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    if (
        not isinstance(value, Integral)
        or int(value) < least
        or (most is not None and int(value) > most)
    ):
        bound = f"of {least} or more" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {bound}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def whole_numbers(name: str, values: Any, count: int) -> list[int]:
    if not isinstance(values, Collection) or len(values) != count:
        raise ValueError(f"{name} must be {count} whole numbers, not {values!r}.")
    return [whole_number(f"Each of {name}", value, 0) for value in values]


def picture(image: Any) -> NDArray[Any]:
    array = np.asarray(image)
    if not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] in (3, 4))):
        raise ValueError(f"Expected one grey or colour picture, not shape {array.shape}.")
    if array.dtype.kind not in "buif" or not array.size or not np.isfinite(array).all():
        raise ValueError("The picture must hold real numbers, with no NaN or infinite pixels.")
    return array
