"""The kinds of value that an option can take, each with a check whose message names the option.

The command line reads this to build its flags, so it imports nothing heavy.
"""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real


def number(name: str, value: object, *, positive: bool = False, most: float = math.inf) -> float:
    """A finite number that is at least, or above, zero."""
    checked = float(value) if isinstance(value, Real) else math.nan
    if not (math.isfinite(checked) and 0 <= checked <= most) or (positive and checked == 0):
        bound = "above 0" if positive else "of 0 or more"
        limit = f", up to {most:g}" if most < math.inf else ""
        raise ValueError(f"{name} must be a finite number {bound}{limit}, not {value!r}.")
    return checked


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if (
        not isinstance(value, Integral)
        or int(value) < least
        or (most is not None and int(value) > most)
    ):
        bound = f"of {least} or more" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {bound}, not {value!r}.")
    return int(value)


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


@dataclass(frozen=True)
class Switch:
    """True or False. Where the default is None, a form calls the three choices by these words."""

    on: str = "on"
    off: str = "off"

    def checked(self, name: str, value: object) -> bool:
        one_of(name, value, (True, False))
        return bool(value)


@dataclass(frozen=True)
class Choice:
    """One of some words, each with advice on when to choose it."""

    advice: Mapping[str, str]

    def checked(self, name: str, value: object) -> str:
        one_of(name, value, self.advice)
        return str(value)


@dataclass(frozen=True)
class Number:
    symbol: str
    positive: bool = False
    most: float = math.inf
    signed: bool = False  # whether it may go as far below 0

    def checked(self, name: str, value: object) -> float:
        if self.signed:
            if not (isinstance(value, Real) and abs(float(value)) <= self.most):
                limits = f"from {-self.most:g} to {self.most:g}"
                raise ValueError(f"{name} must be a number {limits}, not {value!r}.")
            return float(value)
        return number(name, value, positive=self.positive, most=self.most)


@dataclass(frozen=True)
class WholeNumber:
    least: int

    def checked(self, name: str, value: object) -> int:
        return whole_number(name, value, self.least)


@dataclass(frozen=True)
class AxisNumber:
    """An axis of the stack. Negative ones count from the end."""

    def checked(self, name: str, value: object) -> int:
        if not isinstance(value, Integral):
            raise ValueError(f"{name}={value!r} is not an axis. Give its number.")
        return int(value)


@dataclass(frozen=True)
class Bounds:
    """A whole number for each of these names."""

    names: tuple[str, ...]

    def checked(self, name: str, value: object) -> tuple[int, ...]:
        if not isinstance(value, Collection) or len(value) != len(self.names):
            raise ValueError(f"{name} must be {len(self.names)} whole numbers, not {value!r}.")
        return tuple(whole_number(f"Each of {name}", bound, 0) for bound in value)


@dataclass(frozen=True)
class FrameNumbers:
    def checked(self, name: str, value: object) -> tuple[int, ...]:
        if not isinstance(value, Iterable):
            raise ValueError(f"{name} must be a list of frame numbers, not {value!r}.")
        return tuple(sorted({whole_number(f"Each frame in {name}", one, 0) for one in value}))


@dataclass(frozen=True)
class Factor:
    most: float

    def checked(self, name: str, value: object) -> float:
        if not (isinstance(value, Real) and 1 <= float(value) <= self.most):
            raise ValueError(f"{name} must be a number from 1 to {self.most:g}, not {value!r}.")
        return int(float(value)) if float(value).is_integer() else float(value)


@dataclass(frozen=True)
class CountOrShare:
    """A whole number, or a share as a float up to 1 or as text such as "10%"."""

    def checked(self, name: str, value: object) -> float:
        given = value
        if isinstance(value, str):
            with suppress(ValueError):
                text = value.strip().replace(",", ".")
                share = text.endswith("%")
                value = (
                    float(text[:-1]) / 100 if share else (int if text.isdecimal() else float)(text)
                )
        if isinstance(value, Integral) and int(value) >= 1:
            return int(value)
        if isinstance(value, Real) and 0 < float(value) <= 1:
            return float(value)
        raise ValueError(
            f"{name} must be a whole number of 1 or more, or a share such as 0.1 or 10%, "
            f"not {given!r}."
        )


@dataclass(frozen=True)
class Pictures:
    """One picture or a stack of them, as an array or a path."""

    def checked(self, name: str, value: object) -> object:
        if isinstance(value, str | os.PathLike):
            return os.path.abspath(os.path.expanduser(value))  # noqa: PTH100, PTH111
        if not (hasattr(value, "shape") or isinstance(value, list | tuple)):
            raise ValueError(f"{name} must be a picture, a stack or a path, not {value!r}.")
        return value


Kind = (
    Switch
    | Choice
    | Number
    | WholeNumber
    | AxisNumber
    | Bounds
    | FrameNumbers
    | Factor
    | CountOrShare
    | Pictures
)
