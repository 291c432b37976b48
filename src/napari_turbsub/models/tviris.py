"""TVIRIS: IRIS for noisy frames, with total variation as the quality and as the regulariser."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey, noise_level
from napari_turbsub.progress import Stage

from .iris import Fit, Iris
from .terms import MeanTerms
from .tv import denoise, total_variation

# μ for each unit of noise σ. Anisotropic TV is about a quarter larger for the same picture.
_WEIGHT_PER_NOISE = {"isotropic": 0.75, "anisotropic": 0.6}


class _TvTerms(MeanTerms):
    tv_weight = 0.0

    def __init__(self, frames: Frames, presmooth: float, data_range: float, kind: str) -> None:
        super().__init__(frames, presmooth, data_range, partial(total_variation, kind=kind))
        self._kind = kind

    def image(self, subset: Array) -> Array:
        weight = self.tv_weight / self.unit
        clean = denoise(super().image(subset), weight, self._kind, self.frames.progress)
        return clean.astype(np.float32)

    def penalty(self, image: Array) -> float:
        return self.tv_weight * self.unit * total_variation(image, self._kind)


@dataclass(frozen=True)
class Tviris(Iris):
    name: ClassVar[str] = "tviris"
    scores_noise: ClassVar[bool] = True

    tv_weight: float | None = None
    tv: str = "isotropic"

    def fit(self, frames: Frames, alike: bool = False) -> Fit:
        terms = _TvTerms(frames, self.presmooth, self._range(frames), self.tv)
        model, undenoised = self._tuned(terms, alike=alike)
        if model.tv_weight is None:
            noise = noise_in_mean(frames.take(undenoised.subset)) / terms.data_range
            model = replace(model, tv_weight=_WEIGHT_PER_NOISE[self.tv] * noise)
        terms.tv_weight = model.tv_weight or 0.0
        return model._fitted(terms, model._solve(terms))

    def finish(self, mean: Array, frames: Frames) -> Array:
        weight = (self.tv_weight or 0.0) * self._range(frames)
        return denoise(mean, weight, self.tv, frames.progress)


def noise_in_mean(frames: Frames) -> float:
    """σ of the noise left in these frames' mean.

    Fine texture passes for noise in the mean, and warp in the difference between alternate
    frames, so the lesser of the two is taken.
    """
    signs = np.resize([1.0, -1.0], len(frames))
    if len(frames) > 1:
        signs -= signs.mean()
    total, difference = frames.then(grey).then(_plain_and_signed, signs).total(Stage.NOISE)
    return min(noise_level(total), noise_level(difference)) / len(frames)


def _plain_and_signed(frame: Array, sign: float) -> tuple[Array, Array]:
    return frame, frame * sign
