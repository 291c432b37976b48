"""The half-size picture that frames are registered to and weighed against."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import smooth
from napari_turbsub.stages.clean.events import Mask

_FEATHER = 8  # pixels over which a frame fades out at its edge, so that the edge leaves no seam
_FLAT_PERCENTILE, _DETAILED_PERCENTILE = 25, 95  # of the pixels, by their detail
_DISTRUST = 4  # a power; a frame that is a sixth hidden counts half
_HIDDEN = np.float32(1e-11)  # where something hides the scene in all frames, they count alike
UNSEEN = np.float32(1e-14)  # not 0: where no frame sees the scene, their continued edges serve


@dataclass(frozen=True)
class Reference:
    picture: Array
    noise: float = 0.0  # the variance that one frame's noise has in the band of `detail`
    detail_snr: float = np.inf  # the scene's detail over that noise, where the scene has most
    scatter: Array | None = None  # the frames' variance in that band, at every second pixel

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
    fades = []
    for side, by in zip(size, shift):
        place = np.arange(side) + by
        # A frame fades only at the edges that it has moved away from.
        inside = (side - 1 - place if by > 0 else place) + 1
        fades.append(np.clip(inside / np.clip(2 * abs(by), 1, _FEATHER), 0, 1).astype(np.float32))
    weight = np.outer(*fades)
    if hidden is not None:
        # The more is hidden, the more of its faint rim has gone unnoticed.
        weight *= hidden.clear_share(size) * np.float32((1 - hidden.share) ** _DISTRUST) + _HIDDEN
    return np.asarray(np.maximum(weight, UNSEEN, out=weight))
