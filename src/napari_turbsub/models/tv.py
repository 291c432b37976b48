"""Total-variation denoising by the split method."""

import numpy as np
from scipy import fft

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import laplacian_eigenvalues
from napari_turbsub.progress import Progress, Stage, report

_TOLERANCE = 1e-4  # of the change that the denoising makes
_MOST_ITERATIONS = 400
_RELAXATION = 1.7


def total_variation(image: Array, kind: str) -> float:
    return float(_magnitude(_gradient(image), kind).sum(dtype=np.float64))


def denoise(image: Array, weight: float, kind: str, progress: Progress | None = None) -> Array:
    """Minimise ‖I − image‖² + μ·TV(I), each channel on its own, with μ the `weight`.

    With D standing for ∇I, and the multiplier scaled as B = Λ/2γ, it repeats

        (1 + γ∇ᵀ∇) I = image + γ∇ᵀ(D + B)      by the cosine transform
        D = shrink(∇I − B, μ/2γ)
        B += D − ∇I
    """
    if image.ndim == 3:
        channels = [denoise(one, weight, kind, progress) for one in np.moveaxis(image, -1, 0)]
        return np.stack(channels, axis=-1)
    level, span = float(image.mean()), float(np.ptp(image))
    if weight == 0 or span == 0:
        return image
    noisy, weight = ((image - level) / span).astype(np.float32), weight / span
    # Quickest where the shrinking threshold is a third of a typical gradient.
    gamma = float(np.clip(1.5 * weight / np.abs(_gradient(noisy)).mean(), 0.2, 200))
    inverse = (1 / (1 + gamma * laplacian_eigenvalues(noisy.shape))).astype(np.float32)

    clean, split = noisy, _gradient(noisy)
    multiplier = np.zeros_like(split)
    for iteration in range(_MOST_ITERATIONS):
        report(progress, Stage.DENOISING, iteration, min(iteration + 20, _MOST_ITERATIONS))
        unshrunk = _RELAXATION * _gradient(clean) + (1 - _RELAXATION) * split - multiplier
        size = np.maximum(_magnitude(unshrunk, kind), np.float32(1e-20))
        multiplier = -unshrunk * np.minimum(weight / (2 * gamma) / size, 1)
        split = unshrunk + multiplier
        spectrum = fft.dctn(noisy + gamma * _gradient_adjoint(split + multiplier), norm="ortho")
        previous, clean = clean, fft.idctn(spectrum * inverse, norm="ortho")
        allowed = _TOLERANCE * np.linalg.norm(clean - noisy) + 2e-7 * np.sqrt(clean.size)
        if np.linalg.norm(clean - previous) <= allowed:
            break
    # The exact minimiser lies within the image's range.
    return np.asarray((clean.astype(np.float64) * span + level).clip(image.min(), image.max()))


def _gradient(image: Array) -> Array:
    """Forward differences, 0 at the far edges."""
    gradient = np.zeros((2, *image.shape), np.float32)
    np.subtract(image[1:], image[:-1], out=gradient[0, :-1], dtype=np.float32)
    np.subtract(image[:, 1:], image[:, :-1], out=gradient[1, :, :-1], dtype=np.float32)
    return gradient


def _gradient_adjoint(field: Array) -> Array:
    result = -field[0] - field[1]
    result[1:] += field[0, :-1]
    result[:, 1:] += field[1, :, :-1]
    return np.asarray(result)


def _magnitude(field: Array, kind: str) -> Array:
    return np.sqrt(field[0] ** 2 + field[1] ** 2) if kind == "isotropic" else np.abs(field)
