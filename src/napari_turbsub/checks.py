"""Checks on options, with messages that name the option."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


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
