"""Where a file may be written, and putting it there whole."""

import errno
import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from napari_turbsub.frames.provenance import is_store
from napari_turbsub.origin import InputFile

from .opening import MissingFileError

_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your quota on the disk is full",
    errno.EFBIG: "the disk is full, or allows no file this large",
}
# NumPy's and astropy's words for a write that stopped early. They give no number.
_SHORT_WRITE = re.compile(r"requested and \d+ written|Not enough space on disk")


class ExistsError(ValueError, FileExistsError):
    pass


class ProtectedError(ValueError, PermissionError):
    pass


class UnwritableError(ValueError, OSError):
    pass


def check_ending(path: Path, allowed: Sequence[str]) -> None:
    if path.suffix.lower() not in allowed:
        raise ValueError(
            f"Cannot save {path.name}: its ending must be one of {', '.join(allowed)}."
        )


def check_destination(path: Path, overwrite: bool, inputs: Iterable[InputFile]) -> None:
    real, status = _looked_up(path)
    if status and stat.S_ISDIR(status.st_mode):
        raise ValueError(f"{path} is a folder. Choose a file's name.")
    for file in inputs:
        _check_outside(path, real, status, file)
        if status and _is_file(real, status, file):
            raise ValueError(
                f"{path.name} is the input, or one of its frames. Choose another name."
            )
    _check_writable(path, real, status, overwrite)


def check_store(path: Path, overwrite: bool, inputs: Iterable[InputFile]) -> None:
    """The same for a zarr store. Replacing one deletes a folder, so no other kind is replaced."""
    real, status = _looked_up(path)
    for file in inputs:
        _check_outside(path, real, status, file)
        if status and _holds(real, file):
            raise ValueError(f"{path.name} is the input, or holds it. Choose another name.")
    if status and not is_store(real):
        raise ExistsError(f"{path} exists already, and is not a zarr store. Choose another name.")
    _check_writable(path, real, status, overwrite)


def _looked_up(path: Path) -> tuple[Path, os.stat_result | None]:
    """Where the path leads, and what is there now."""
    real = _followed(path)
    try:
        status = real.stat()
    except (FileNotFoundError, NotADirectoryError):
        status = None
    except OSError as error:
        raise _named(path, error) from error
    if not real.parent.is_dir():
        raise MissingFileError(f"Cannot save {path.name}: the folder {real.parent} does not exist.")
    return real, status


def _check_outside(path: Path, real: Path, status: os.stat_result | None, file: InputFile) -> None:
    if file.size is None and _is_in_store(real, status, file):
        raise ValueError(f"{path.name} is inside the input, {file.name}. Choose another place.")


def _check_writable(path: Path, real: Path, status: os.stat_result | None, overwrite: bool) -> None:
    if status:
        if not overwrite:
            raise ExistsError(
                f"{path} exists already. Choose another name, or ask to overwrite it."
            )
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
            raise ValueError(f"{path} is a device or a pipe. Choose a file's name.")
        # Root may write anything, and renaming over a file asks nothing of the file.
        if not (status.st_mode & _WRITE_BITS and os.access(real, os.W_OK)):
            raise ProtectedError(f"{path} is write-protected. Choose another name.")
    with _draft(path, real):
        pass  # only trying shows what mounts, access lists and quotas allow


def _followed(path: Path) -> Path:
    """`Path.resolve` raises a RuntimeError for a loop of links, in some versions of Python."""
    return Path(os.path.realpath(path))


def _is_file(real: Path, status: os.stat_result, file: InputFile) -> bool:
    """By its path, or else by its size with its name or time, which outlast a move and a save."""
    same_name, same_size = real.name == file.name, status.st_size == file.size
    if file.path and (same_name or same_size or status.st_nlink > 1):  # spares most files a look
        with suppress(OSError):
            if os.path.samestat(status, file.path.stat()):
                return True
    alike = same_size and (same_name or status.st_mtime_ns == file.modified)
    return alike and not file.is_as_it_was()


def _is_in_store(real: Path, status: os.stat_result | None, store: InputFile) -> bool:
    if store.path is None or not store.path.is_dir():
        return any(folder.name == store.name and is_store(folder) for folder in real.parents)
    if any(folder.samefile(store.path) for folder in real.parents):
        return True
    if status is None or status.st_nlink == 1:
        return False
    return any(os.path.samestat(status, one.lstat()) for one in store.path.rglob("*"))


def _holds(folder: Path, file: InputFile) -> bool:
    """Whether it is this input or lies around it. A saved record knows a store only by name."""
    if file.path is None or not file.path.exists():
        return file.size is None and folder.name == file.name
    real = _followed(file.path)
    return any(folder.samefile(one) for one in (real, *real.parents))


@contextmanager
def whole(path: Path, overwrite: bool) -> Iterator[Path]:
    """A draft to write, which then takes the place of the file that `path` leads to."""
    real = _followed(path)
    with _draft(path, real) as draft:
        if real.exists():
            _copy_permissions(real, draft)
        yield draft
        _flush(draft)
        if real.exists() and not overwrite:
            raise _appeared(path)
        draft.replace(real)


@contextmanager
def whole_store(path: Path, overwrite: bool) -> Iterator[Path]:
    """The same for a zarr store: the draft is a folder."""
    real = _followed(path)
    with _draft(path, real, as_folder=True) as draft:
        if real.exists():
            _copy_permissions(real, draft)
        yield draft
        for folder, _, names in os.walk(draft):
            for name in names:
                _flush(Path(folder, name))
        if not real.exists():
            draft.rename(real)
        elif overwrite and is_store(real):
            _swap(draft, real)
        else:
            raise _appeared(path)


def _swap(draft: Path, real: Path) -> None:
    """No rename replaces a folder, so the old one steps aside, and returns if the new one fails."""
    old = draft.with_suffix(".old")
    try:
        real.rename(old)
        draft.rename(real)
    finally:
        if real.exists():
            shutil.rmtree(old, ignore_errors=True)
        else:
            old.rename(real)


def _flush(written: Path) -> None:
    with written.open("r+b") as file:
        os.fsync(file.fileno())


def _appeared(path: Path) -> ExistsError:
    return ExistsError(f"{path} appeared while it was being saved, and was left as it is.")


def _copy_permissions(old: Path, draft: Path) -> None:
    """As far as the user and the file system allow. Only root can give a file away."""
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        shutil.copystat(old, draft)  # access lists too; writing then renews the time


@contextmanager
def _draft(path: Path, real: Path, as_folder: bool = False) -> Iterator[Path]:
    """An empty file or folder beside the real one. Errors in writing it are named after `path`."""
    draft = real.with_name(f".{uuid4().hex}.part")
    try:
        if as_folder:
            draft.mkdir()
        else:
            draft.touch(exist_ok=False)
        yield draft
    except OSError as error:
        # Any other may come from reading the input.
        if _no_room(error) or str(error.filename).startswith(str(draft)):
            raise _named(path, error) from error
        raise
    finally:
        if as_folder:
            shutil.rmtree(draft, ignore_errors=True)
        else:
            with suppress(OSError):
                draft.unlink()


def _no_room(error: OSError) -> int | None:
    """The error's number, if it means that."""
    if error.errno is None and _SHORT_WRITE.search(str(error)):
        return errno.ENOSPC
    return error.errno if error.errno in _NO_ROOM else None


def _named(path: Path, error: OSError) -> OSError:
    number = _no_room(error) or error.errno
    kind = ProtectedError if isinstance(error, PermissionError) else UnwritableError
    named = kind(f"Cannot save {path}: {_NO_ROOM.get(number or 0, error.strerror)}.")
    named.errno = number
    return named
