"""The half-size picture that frames are registered to and weighed against."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import smooth
from napari_turbsub.frames.kernels import kernel
from napari_turbsub.stages.clean.events import Mask

FEATHER = 8  # pixels over which a frame fades out at its edge, so that the edge leaves no seam
_FLAT_PERCENTILE, _DETAILED_PERCENTILE = 25, 95  # of the pixels, by their detail
_DISTRUST = 4  # a power; a frame that is a sixth hidden counts half
_HIDDEN = np.float32(1e-11)  # where something hides the scene in all frames, they count alike
UNSEEN = np.float32(1e-14)  # not 0: where no frame sees the scene, their continued edges serve


class Search(IntEnum):
    """How closely a flow is searched for before its steps. Each costs more than the last."""

    NONE = 0
    QUICK = 1  # as coarse as the next, and enough for calm frames
    COARSE = 2
    FINE = 3


@dataclass(frozen=True)
class Reference:
    picture: Array
    noise: float = 0.0  # the variance that one frame's noise has in the band of `detail`
    detail_snr: float = np.inf  # the scene's detail over that noise, where the scene has most
    scatter: Array | None = None  # the frames' variance in that band, at every second pixel
    search: Search = Search.FINE  # the closest that frames need

    @classmethod
    def from_sums(cls, total: Array, energy: Array, weight: Array, count: int) -> "Reference":
        """From the sums of `summands` over frames in register."""
        picture = (total / weight).astype(np.float32)
        energies = (energy / weight).astype(np.float32), detail(picture) ** 2
        each, shown = in_parallel(lambda image: smooth(image, 4)[::2, ::2], energies)
        scatter = (each - shown) * (count / max(count - 1, 1))
        # Warp scatters the frames only where there is detail; noise does so everywhere.
        noise = float(np.percentile(scatter, _FLAT_PERCENTILE))
        if noise <= 0:
            return cls(picture)
        scene = float(np.percentile(shown, _DETAILED_PERCENTILE)) - noise / count
        return cls(picture, noise, max(scene / noise, 0), np.maximum(scatter, noise))


def detail(half: Array) -> Array:
    """The band between σ 1 and 2 of the full-size frame."""
    return np.asarray(half - smooth(half, 0.87))


def summands(half: Array, shift: Array, hidden: Mask | None) -> tuple[Array, Array, Array]:
    weight = coverage(half.shape, shift / 2, hidden)
    return half * weight, detail(half) ** 2 * weight, weight


def coverage(size: tuple[int, ...], shift: Array, hidden: Mask | None) -> Array:
    """1 where a frame with this shift shows the scene, fading to nearly 0 where it does not."""
    weight = _within_frame(size[0], size[1], float(shift[0]), float(shift[1]))
    if hidden is not None:
        # The more is hidden, the more of its faint rim has gone unnoticed.
        weight *= hidden.clear_share(size) * np.float32((1 - hidden.share) ** _DISTRUST) + _HIDDEN
        np.maximum(weight, UNSEEN, out=weight)
    return np.asarray(weight)


@kernel
def _within_frame(height: int, width: int, down: float, across: float) -> Array:
    weight = np.empty((height, width), np.float32)
    rows, columns = _fade(height, down), _fade(width, across)
    for y in range(height):
        for x in range(width):
            weight[y, x] = max(rows[y] * columns[x], UNSEEN)
    return weight


@kernel
def _fade(size: int, shift: float) -> Array:
    """A frame fades only at the edge that it has moved away from."""
    fade, feather = np.empty(size, np.float32), min(max(2 * abs(shift), 1.0), float(FEATHER))
    for at in range(size):
        inside = (size - 1 - at - shift if shift > 0 else at + shift) + 1
        fade[at] = min(max(inside / feather, 0.0), 1.0)
    return fade
