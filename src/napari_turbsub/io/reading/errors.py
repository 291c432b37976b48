"""Which errors are the file's doing, and which are a fault of ours or of a library's version."""

import errno
import json
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

# An error of a class that one of these modules defines is a decoder's verdict on its input.
_DECODERS = (
    *("PIL", "astropy", "av", "imagecodecs", "numcodecs", "tifffile", "zarr"),
    *("czifile", "liffile"),
    "_compression",  # astropy's, for tiled FITS
    *("_lzma", "json", "struct", "tokenize", "xml", "zipfile", "zlib"),
)
# Parsers written in Python. They also refuse a file with a built-in error...
_PARSERS = (
    *("PIL", "astropy", "czifile", "h5py", "liffile", "nd2", "tifffile", "zarr"),
    *("zipfile", "numpy.lib.format", "numpy.lib._format_impl"),
)
_REFUSALS = (ValueError, RuntimeError, EOFError, SyntaxError)
# ...or trip over a header's value that they had not checked.
_BAD_VALUE_ERRORS = (TypeError, LookupError, ArithmeticError, AssertionError, MemoryError)
# What metadata consists of. Parsers give None for a value that they cannot make out.
_PLAIN_VALUES = (type(None), bool, int, float, str, bytes, bytearray, list, tuple, dict, np.ndarray)
_WRONG_CALL = re.compile(r"keyword(-only)? argument|positional argument|multiple values for")


class _Call(NamedTuple):
    module: str
    function: str


class UnreadableError(ValueError):
    """A reader's own refusal of a file or a frame, in words for the user."""


class ChangedError(ValueError):
    """A file was rewritten with another shape. Blank frames would hide that."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path.name} has changed in size or type since it was opened. Open it again."


def is_damage(error: Exception) -> bool:
    """Whether the file caused the error. Where it was raised tells as much as its type."""
    if isinstance(error, Warning):  # raised only where warnings are errors
        return False
    if isinstance(error, UnreadableError | OSError) or _within(type(error).__module__, _DECODERS):
        return True
    calls = _calls_below_ours(error)
    if not any(_within(call.module, _PARSERS) for call in calls):
        return False
    if _is_wrong_call(error):
        # zarr passes its metadata's keys as keywords.
        return any(call.function == "from_dict" for call in calls)
    # The function that we called trips over our arguments; those below it, over the file.
    tripped = _met_odd_value(error)
    return isinstance(error, _REFUSALS) or (tripped and len(calls) > 1)


def _met_odd_value(error: Exception) -> bool:
    """Whether a value of the wrong kind explains the error, as a number where text belongs."""
    if not isinstance(error, AttributeError):
        return isinstance(error, _BAD_VALUE_ERRORS)
    # The file cannot make a library's own object lack a name, nor ask for one that no value has.
    if error.name is None or type(error.obj) not in _PLAIN_VALUES:
        return False
    return error.obj is None or any(hasattr(kind, error.name) for kind in _PLAIN_VALUES)


def _is_wrong_call(error: Exception) -> bool:
    return isinstance(error, TypeError) and bool(_WRONG_CALL.search(str(error)))


def spoils_only_its_frame(error: Exception) -> bool:
    """A lost disk or a lack of memory would blank every frame, so those stop a run."""
    # A damaged offset gives EINVAL, and a decoder's OSError has no number.
    from_system = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
    return is_damage(error) and not from_system and not isinstance(error, MemoryError)


def _calls_below_ours(error: Exception) -> list[_Call]:
    """Those between the last of our modules and the error."""
    calls: list[_Call] = []
    for frame, _ in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if _within(module, ("napari_turbsub",)):
            calls = []
        else:
            calls.append(_Call(module, frame.f_code.co_name))
    return calls


def _within(module: str, packages: tuple[str, ...]) -> bool:
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Damage comes out as a ValueError that names the file; any other error, as it is."""
    try:
        yield
    except Exception as error:
        if is_damage(error) and not isinstance(error, UnreadableError):
            raise _unreadable(path, error) from error
        raise


@contextmanager
def interpreting(path: Path) -> Iterator[None]:
    """For lines that only pick values out of a file's metadata, which may hold anything."""
    try:
        yield
    except UnreadableError:
        raise
    except Exception as error:
        # An error that a parser raised is judged as anywhere else.
        is_ours = not any(_within(call.module, _PARSERS) for call in _calls_below_ours(error))
        is_odd = isinstance(error, ValueError) or _met_odd_value(error)
        if is_damage(error) or (is_ours and is_odd and not _is_wrong_call(error)):
            raise _unreadable(path, error) from error
        raise


@contextmanager
def interpreting_record(path: Path) -> Iterator[None]:
    """The same for a saved result's record, whose own checks raise ValueError."""
    try:
        yield
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError, UnicodeError) as error:
        if _is_wrong_call(error) or (type(error) is AttributeError and not _met_odd_value(error)):
            raise
        message = f"{path.name} holds no whole record of a result ({error!r})."
        raise UnreadableError(message) from error


@contextmanager
def ignoring_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_damage(error):
            raise


def _unreadable(path: Path, error: Exception) -> UnreadableError:
    cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
    return UnreadableError(f"{path.name} cannot be read ({cause}).")
