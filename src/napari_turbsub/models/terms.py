"""IRIS's terms, squared distance and plain mean, which the other models build on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, kernels
from napari_turbsub.frames.filters import smooth
from napari_turbsub.frames.kernels import centred_dots, frozen
from napari_turbsub.frames.separable import gaussian_mean
from napari_turbsub.frames.units import Units
from napari_turbsub.progress import Stage


class MeanTerms:
    """Fidelity ‖G(I − F_k)‖² / data_range², with G the presmoothing, over grey frames.

    With M the mean of all frames and D = I − M, it expands to
    ‖GD‖² − 2⟨GGD, F_k − M⟩ + ‖G(F_k − M)‖². The last term is measured once, so an iteration
    costs one inner product for each frame, and no smoothing.

    Attributes
    ----------
    frames
        The frames in working units, which `units` undoes.
    unit
        What one working unit is in the paper's 0..1.
    sharpness
        ‖ΔGF_k‖₁, in the paper's units.
    quality
        Each frame's Q before scaling; lower is better.
    """

    def __init__(
        self,
        frames: Frames,
        presmooth: float,
        data_range: float,
        roughness: Callable[[Array], float] | None = None,
    ) -> None:
        mean = frames.mean(Stage.AVERAGING)
        low, high = float(mean.min()), float(mean.max())
        if not np.isfinite(high - low):
            raise ValueError(
                "The stack has NaN or infinite pixels. Use restore(), which repairs them."
            )
        self.units = Units.for_range(low, high)
        if self.units != Units() or frames.source.dtype == np.float64:
            frames, mean = frames.then(self.units.to_working, effort=2), self.units.to_working(mean)
        self.frames = frames
        self.presmooth = presmooth
        self.data_range = data_range
        self.unit = self.units.scale / data_range
        self._level = np.float32((low / 2 + high / 2 - self.units.offset) / self.units.scale)
        self._mean = mean.astype(np.float32)
        smooth_mean = frozen(smooth(self._mean, presmooth))

        measure = partial(_measure, mean=smooth_mean, roughness=roughness)
        smoothed = (
            frames.then_batched(partial(gaussian_mean, sigma=presmooth)) if presmooth else frames
        )
        measures = np.array(smoothed.then(measure).collect(Stage.SCORING))
        self._from_mean = measures[:, 0]
        self.sharpness = measures[:, 1] * self.unit
        self.quality = measures[:, 2] if roughness else -self.sharpness

    def start(self) -> Array:
        return self._mean

    def fidelity(self, image: Array) -> Array:
        if image is self._mean:
            return self._from_mean * self.unit**2
        change = smooth(image - self._mean, self.presmooth)
        dot = partial(centred_dots, level=self._level, weights=smooth(change, self.presmooth))
        dots = self.frames.then_batched(dot).collect(Stage.CHOOSING_FRAMES) - dot(self._mean[None])
        own = centred_dots(change[None], np.float32(0), change)
        return np.maximum(own - 2 * dots + self._from_mean, 0) * self.unit**2

    def image(self, subset: Array) -> Array:
        return self.frames.take(subset).mean(Stage.CHOOSING_FRAMES).astype(np.float32)

    def penalty(self, image: Array) -> float:
        return 0.0


def _measure(
    frame: Array, mean: Array, roughness: Callable[[Array], float] | None
) -> tuple[float, float, float]:
    frame = frozen(frame)
    return (
        kernels.squared_distance(frame, mean),
        kernels.laplacian_norm(frame),
        roughness(frame) if roughness else 0.0,
    )
