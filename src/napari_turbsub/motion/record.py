"""`Motion`: the public record of how a recording moved."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_turbsub.checks import one_of
from napari_turbsub.io.destination import check_destination, check_ending, whole
from napari_turbsub.io.opening import PathLike, as_path
from napari_turbsub.origin import InputFile
from napari_turbsub.progress import Progress

from .movement import EDGES, Movement
from .storage import read_motion, write_motion

MOTION_ENDING = ".npz"


@dataclass(frozen=True, eq=False, repr=False)
class Motion:
    """Where the scene lies in each frame of a recording, with any warp.

    It comes from `estimate_motion`, `load_motion` or a result of `restore`.

    Attributes
    ----------
    notes
        Plain sentences on what was found.
    """

    _movement: Movement
    notes: tuple[str, ...] = ()
    _files: tuple[InputFile, ...] = ()  # the recording's, which saving must not replace

    @property
    def shifts(self) -> NDArray[np.float64]:
        """(T, 2) as (y, x), or (T, 3) as (z, y, x): how far the scene's centre has moved."""
        return self._movement.shifts

    @property
    def matrices(self) -> NDArray[np.float64]:
        """(T, 3, 3) or (T, 4, 4): from the picture's pixels to each frame's, in array order."""
        return self._movement.matrices

    def points(self, rows: ArrayLike, *, edges: str = "repeat") -> NDArray[np.float64]:
        """Rows of (t, y, x) or (t, z, y, x) in the recording, as they lie in the corrected movie.

        Give the `edges` with which that movie was made.
        """
        movement = whole_movement(self, edges)
        recorded, given = movement.recorded, np.array(rows, float, ndmin=2)
        names = ["t", *["z"] * len(recorded.plane_counts), "y", "x"]
        given = given if given.size else given.reshape(0, len(names))
        # A motion of flat frames moves every plane alike.
        fits = given.shape[-1] == len(names) or (len(names) == 3 and given.shape[-1] > 3)
        if given.ndim != 2 or not fits:
            raise ValueError(f"Expected rows of ({', '.join(names)}), not shape {given.shape}.")
        if not np.isfinite(given).all():
            raise ValueError("The points must be finite numbers.")
        frames, times = recorded.frames, np.rint(given[:, 0])
        if len(outside := times[(times < frames.start) | (times >= frames.stop)]):
            raise ValueError(
                f"A point lies in frame {outside[0]:g}, but the motion is of frames "
                f"{frames.start} to {frames.stop - 1}."
            )
        return movement.points(given)

    def save(
        self, path: PathLike, *, overwrite: bool = False, progress: Progress | None = None
    ) -> Path:
        """Write an .npz file for `load_motion`. It appears whole or not at all."""
        path, movement = as_path(path), whole_movement(self)
        check_ending(path, (MOTION_ENDING,))
        check_destination(path, overwrite, self._files)
        with whole(path, overwrite) as draft:
            write_motion(draft, movement, self.notes, progress)
        return path

    def __repr__(self) -> str:
        recorded = self._movement.recorded
        sizes = "×".join(map(str, (*recorded.plane_counts, *recorded.frame_size)))
        return f"<Motion of {len(recorded.frames)} frames of {sizes}>"

    def __deepcopy__(self, _: object) -> Self:
        return self  # it never changes, and may hold a whole recording


def load_motion(path: PathLike) -> Motion:
    """Open a motion that `Motion.save` wrote."""
    return Motion(*read_motion(as_path(path)))


def movement_of(motion: Motion) -> Movement:
    return motion._movement


def files_of(motion: Motion) -> tuple[InputFile, ...]:
    return motion._files


def whole_movement(motion: Motion, edges: str = "repeat") -> Movement:
    """For work that needs the warp too."""
    if not isinstance(motion, Motion):
        raise ValueError(
            f"Expected a Motion, not {type(motion).__name__}. Use estimate_motion, load_motion, "
            "or the motion of a result of this version's restore."
        )
    one_of("edges", edges, EDGES)
    if motion._movement.lacks_warp:
        raise ValueError(
            "This motion came from a saved result, which does not hold the frames' warp. Use "
            "aligned_frames with the recording, or estimate_motion and then save the motion itself."
        )
    return motion._movement.framed(edges)
