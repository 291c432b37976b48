"""A motion as plain data, and as a NumPy archive that needs no pickle.

docs/motion.md describes the archive.
"""

import json
import shutil
import struct
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from numpy.lib import format as npy

from napari_turbsub.frames import Array
from napari_turbsub.frames.source import MOST_FRAMES, check_picture_limits
from napari_turbsub.io.opening import MissingFileError
from napari_turbsub.progress import Progress, report

from .movement import Movement, Recorded
from .planes import PlaneMotion, Warp
from .transform import Transform

FORMAT = 1
_HEADER = "turbsub_motion"
_MOST_READ = 2**27  # bytes of amplitudes; more stay on disk
_SAVING = "Saving the motion"


def as_plain_data(movement: Movement) -> dict[str, Any]:
    """All but the warp."""
    recorded = movement.recorded
    return {
        **recorded._asdict(),
        "frames": [recorded.frames.start, recorded.frames.stop],
        "frame_size": list(recorded.frame_size),
        "plane_counts": list(recorded.plane_counts),
        "size": list(movement.size),
        "corner": movement.corner.tolist(),
        "depths": None if movement.depths is None else movement.depths.tolist(),
        "planes": [
            {
                "matrices": one.poses.matrices[:, :2, 0 if one.poses.turns else 2 :].tolist(),
                "scan_offset": float(one.scan_offset),
                "bends": one.warp is not None or one.lacks_warp,
            }
            for one in movement.planes
        ],
    }


def from_plain_data(data: Mapping[str, Any]) -> Movement:
    channel = data["channel_axis"]
    recorded = Recorded(
        range(*data["frames"]),
        int(data["frame_count"]),
        _size(data["frame_size"]),
        tuple(map(int, data["plane_counts"])),
        int(data["time_axis"]),
        None if channel is None else int(channel),
    )
    frames, size = recorded.frames, _size(data["size"])
    if not 0 <= frames.start < frames.stop <= recorded.frame_count <= MOST_FRAMES:
        raise ValueError("its frames are out of range")
    planes = tuple(
        PlaneMotion(
            _poses(size, one["matrices"], len(frames)),
            scan_offset=float(_finite(one["scan_offset"], ())),
            lacks_warp=bool(one["bends"]),
        )
        for one in data["planes"]
    )
    depths = None if data["depths"] is None else _finite(data["depths"], (len(frames),))
    counts = recorded.plane_counts
    if not planes or len(planes) != prod(counts) or (depths is None) == (len(counts) == 1):
        raise ValueError("its planes do not agree")
    return Movement(recorded, planes, _finite(data["corner"], (2,)), depths)


def write_motion(
    draft: Path, movement: Movement, notes: Sequence[str], progress: Progress | None
) -> None:
    header = {"format": FORMAT, "notes": list(map(str, notes)), **as_plain_data(movement)}
    with zipfile.ZipFile(draft, "w") as archive:
        _put(archive, _HEADER, np.frombuffer(json.dumps(header).encode(), np.uint8))
        _put(archive, "shifts", movement.shifts)
        _put(archive, "matrices", movement.matrices)
        for number, plane in enumerate(movement.planes):
            if plane.warp is not None:
                _write_warp(archive, f"warp{number}_", plane.warp, draft.parent, progress)


def _write_warp(
    archive: zipfile.ZipFile, prefix: str, warp: Warp, folder: Path, progress: Progress | None
) -> None:
    """A frame at a time. The finest modes are mostly zero, and are left out."""
    count, counts = len(warp.poses.matrices), []
    with TemporaryFile(dir=folder) as values:
        for frame in range(count):
            report(progress, _SAVING, frame, count)
            whole = warp.amplitudes[frame]
            down, across = np.argwhere(whole.any(axis=1)).max(axis=0, initial=0) + 1
            counts.append((down, across, *whole.shape[::2]))
            values.write(whole[:down, :, :across].astype("<f4").tobytes())
        described = {"descr": "<f4", "fortran_order": False, "shape": (values.tell() // 4,)}
        values.seek(0)
        with archive.open(f"{prefix}amplitudes.npy", "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, described)
            shutil.copyfileobj(values, member)
    arrays = {"counts": counts, "view": warp.poses.size, "poses": warp.poses.matrices}
    arrays |= {"shape": warp.shape.matrices} | (
        {"field": warp.shape.bend()} if warp.shape.bends else {}
    )
    for name, array in arrays.items():
        _put(archive, prefix + name, np.asarray(array))


def _put(archive: zipfile.ZipFile, name: str, array: Array) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        npy.write_array(member, array, allow_pickle=False)


def read_motion(path: Path) -> tuple[Movement, tuple[str, ...]]:
    """And its notes."""
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist.")
    try:
        with zipfile.ZipFile(path) as archive:
            if f"{_HEADER}.npy" not in archive.namelist():
                raise ValueError("it was not saved by napari-turbsub")
            header = json.loads(_get(archive, _HEADER).tobytes())
            if header["format"] != FORMAT:
                raise ValueError(
                    f"it has format {header['format']!r}, and this version of napari-turbsub reads "
                    f"format {FORMAT}. Upgrade it"
                )
            movement = from_plain_data(header)
            planes = tuple(
                _with_warp(one, archive, f"warp{number}_") if one.lacks_warp else one
                for number, one in enumerate(movement.planes)
            )
            return replace(movement, planes=planes), tuple(map(str, header["notes"]))
    except (ValueError, TypeError, LookupError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path.name} cannot be opened as a motion: {error}.") from error


def _with_warp(plane: PlaneMotion, archive: zipfile.ZipFile, prefix: str) -> PlaneMotion:
    count, view = len(plane.poses.matrices), _size(_get(archive, f"{prefix}view").tolist())
    counts = _finite(_get(archive, f"{prefix}counts"), (count, 4)).astype(int)
    starts = np.cumsum([0, *(2 * counts[:, 0] * counts[:, 1])])
    values = _values(archive, f"{prefix}amplitudes")
    in_range = (counts > 0).all() and (counts[:, :2] <= counts[:, 2:]).all()
    if values.shape != (starts[-1],) or not in_range or (counts[:, 2:] > view).any():
        raise ValueError("its warp is incomplete")
    shape = Transform(plane.poses.size, _finite(_get(archive, f"{prefix}shape"), (3, 3)))
    if f"{prefix}field.npy" in archive.namelist():
        field = _get(archive, f"{prefix}field")
        field = _finite(field, (2, *(max(side, 1) for side in field.shape[1:3]), 1, 1)[:3])
        shape = replace(shape, field=np.ascontiguousarray(field, np.float32))
    poses = _poses(view, _get(archive, f"{prefix}poses")[:, :2], count)
    return replace(
        plane, warp=Warp(poses, _Stored(values, starts, counts), shape), lacks_warp=False
    )


@dataclass(frozen=True)
class _Stored:
    values: Array
    starts: Array
    counts: Array  # for each frame: the modes down and across that are stored, and that there are

    def __getitem__(self, frame: int) -> Array:
        down, across, all_down, all_across = self.counts[frame]
        stored = self.values[self.starts[frame] : self.starts[frame + 1]]
        whole = np.zeros((all_down, 2, all_across), np.float32)
        whole[:down, :, :across] = _finite(stored, stored.shape).reshape(down, 2, across)
        return whole


def _get(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as member:
        array = npy.read_array(member, allow_pickle=False)
        member.read()  # the checksum is compared at the end
    return np.asarray(array)


def _values(archive: zipfile.ZipFile, name: str) -> Array:
    """Those of a long recording are mapped, and not read."""
    entry = archive.getinfo(f"{name}.npy")
    if entry.file_size <= _MOST_READ or entry.compress_type != zipfile.ZIP_STORED:
        return _get(archive, name)
    with Path(str(archive.filename)).open("rb") as file:
        file.seek(entry.header_offset + 26)  # the lengths of the member's name and extra field
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        npy.read_magic(file)
        shape = npy.read_array_header_1_0(file)[0]
        return np.memmap(file, "<f4", "r", file.tell(), shape)


def _poses(size: tuple[int, ...], rows: object, count: int) -> Transform:
    """From each matrix's first two rows, or from only their last column."""
    matrices, given = np.tile(np.eye(3), (count, 1, 1)), np.array(rows, float)
    columns = 1 if given.shape[-1:] == (1,) else 3
    matrices[:, :2, -columns:] = _finite(given, (count, 2, columns))
    if not np.linalg.det(matrices).all():
        raise ValueError("one of its matrices cannot be undone")
    return Transform(size, matrices)


def _size(given: Sequence[int]) -> tuple[int, int]:
    height, width = map(int, given)
    check_picture_limits((height, width))
    if min(height, width) < 1:
        raise ValueError("its pictures are empty")
    return height, width


def _finite(given: object, shape: tuple[int, ...]) -> Array:
    array = np.array(given, float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError("its numbers are incomplete")
    return array
