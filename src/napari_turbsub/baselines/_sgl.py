import numpy as np
from scipy import fft, optimize

from napari_turbsub.frames import Array, Frames, StackLike
from napari_turbsub.frames.filters import grey, laplacian_eigenvalues
from napari_turbsub.frames.units import Units
from napari_turbsub.progress import Progress

from ._common import patch_mean, patch_variance, run

_TIME_SIGMA = 2.0  # frames
_SHARPNESS = 2.0  # the gradient energy at which the flow comes to rest, over the frame's own
_MOST_FRAMES = 50
_PATCH = 15
_VARIANCE_REWARD = 0.5


def sgl(stack: StackLike, *, progress: Progress | None = None) -> Array:
    """Lou, Kang, Soatto and Bertozzi's Sobolev gradient and temporal Laplacian.

    The video diffuses along time and sharpens in space. Each patch of the result then comes from
    the frame that is closest to the mean and has the most contrast there.
    """
    return run(_sgl, stack, progress)


def _sgl(frames: Frames, mean: Array, units: Units) -> Array:
    image, best = mean.copy(), np.full(mean.shape[:2], np.inf, np.float32)
    times = np.arange(len(frames))
    for time in frames.spread(_MOST_FRAMES):
        near = times[np.abs(times - time) <= 3 * _TIME_SIGMA]
        heat = np.exp(-0.5 * ((near - time) / _TIME_SIGMA) ** 2)
        (diffused,) = frames.take(near).then(np.multiply, heat / heat.sum()).total("Diffusing")
        frame = sobolev_sharpened(diffused.astype(np.float32))
        cost = patch_mean(grey(frame - mean) ** 2, _PATCH)
        cost -= _VARIANCE_REWARD * patch_variance(frame, _PATCH)
        image[cost < best], best = frame[cost < best], np.minimum(cost, best)
    return image


def sobolev_sharpened(frame: Array) -> Array:
    """Follow u_t = −(1 − Δ)⁻¹Δu, which the cosine transform solves, to the wanted sharpness."""
    spectrum = fft.dctn(frame, axes=(0, 1), norm="ortho")
    laplacian = laplacian_eigenvalues(frame.shape)
    rate, energy = laplacian / (1 + laplacian), laplacian * grey(spectrum) ** 2

    def shortfall(time: float) -> float:
        return float(np.sum(energy * (np.exp(2 * time * rate) - _SHARPNESS)))

    longest = 3.0
    time = optimize.brentq(shortfall, 0, longest, xtol=0.01) if shortfall(longest) > 0 else longest
    gain = np.exp(time * rate).astype(np.float32).reshape(rate.shape + (1,) * (frame.ndim - 2))
    return np.asarray(fft.idctn(spectrum * gain, axes=(0, 1), norm="ortho"))
