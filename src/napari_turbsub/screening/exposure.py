"""Fitting each frame's exposure, as a gain and an offset on the scene's brightness."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_turbsub.frames import Array, in_parallel

_BATCH = 512  # frames
_ROUNDS = 4
_GAIN_SPREAD = 0.5  # the prior on the gain, which matters only where the scene is flat
_PRIOR = np.diag([1e-9, _GAIN_SPREAD**-2, 1])  # on brightness, gain and blur
_CORE = 30  # percentile
_NOTABLE = 0.01  # of the liveliest blocks' variance
_OUTLIER = 3  # standard deviations at which a block's weight has fallen to half
_GROUP = 4  # blocks on a side; a warp stirs single blocks, but moves little light out of so many
_BY_BLUR = 0.3  # the rms change that seeing makes to the contrast of a fine pattern
_PASSES_FOR_GAIN = 0.6  # of the mismatch that the fit leaves, at most
_LEAST_VARIANCE = 1e-7  # of the scene's; noiseless blocks must not take all the weight


@dataclass(frozen=True)
class Exposure:
    """For each frame, frame ≈ gain·(scene − its mean) + brightness."""

    gain: Array
    brightness: Array
    mismatch: Array  # with the exposure taken as constant
    left: Array  # with the gain and the offset
    correlation: Array  # the frame's correlation with the scene
    improvement: float  # how many times the fit shrinks the mismatch of a typical block
    gain_error: float  # the most that a warp or a blur can have added to a usual frame's


def fit_exposure(blocks: Array, scene: Array, finer_share: float) -> Exposure:
    """From the block means of aligned frames, NaN out of view, and those of the scene.

    Each block counts by how well it follows the rest, so firing cells and passing things drop out.
    The fit has a term for blur, or else defocus would pass for dimming. It still can, as far as
    the scene is finer than the blocks, which is its `finer_share`.
    """
    # Interleaved batches bound the memory, and each still spans the recording.
    count = -(-len(blocks) // _BATCH)
    batches = in_parallel(lambda first: _fit_batch(blocks[first::count], scene), range(count))
    order = np.argsort(np.arange(len(blocks)) % count, kind="stable").argsort()
    columns = {
        name: np.concatenate([getattr(batch, name) for batch in batches])[order]
        for name in ("gain", "brightness", "mismatch", "left", "correlation")
    }
    improvement, error = np.median([(one.improvement, one.gain_error) for one in batches], axis=0)
    return Exposure(
        **columns, improvement=float(improvement), gain_error=max(error, _BY_BLUR * finer_share**2)
    )


def _fit_batch(blocks: Array, scene: Array) -> Exposure:
    level, spread = float(scene.mean()), float(scene.std()) or 1.0
    scene = ((scene - level) / spread).astype(np.float32)
    blur = cv2.Laplacian(scene, -1, borderType=cv2.BORDER_REPLICATE)
    terms = np.array([np.ones_like(scene), scene, blur], float).reshape(3, -1)
    values = (blocks.reshape(len(blocks), -1) - level) / spread
    known = np.isfinite(values)
    change = np.where(known, values - terms[1], 0)

    fits = [_robust_fit(change, known, terms, side) for side in (False, True)]
    fitted, variance = min(fits, key=lambda fit: _core(change - fit[0] @ terms, known))
    residual, steady = known * (change - fitted @ terms), known / variance
    unlevelled = change - _least_squares(change, terms[2:], steady, _PRIOR[2:, 2:]) @ terms[2:]
    unlevelled *= known

    def improvement(group: int) -> float:
        def usual(mismatch: Array) -> Array:
            return np.asarray(
                _percentiles(np.moveaxis(mismatch**2, 0, -1), 50)[..., 0] + _LEAST_VARIANCE
            )

        rows, columns = (np.arange(0, side, group) for side in scene.shape)
        by_blur, by_blur_too, left = (
            np.add.reduceat(np.add.reduceat(one.reshape(-1, *scene.shape), rows, 1), columns, 2)
            for one in (unlevelled, known * (residual + fitted[:, :2] @ terms[:2]), residual)
        )
        # Cloud can pull the fit of the blur alone astray, so the robust fit's blur is tried too.
        shrunk = np.minimum(usual(by_blur), usual(by_blur_too)) / usual(left)
        return float(np.median(shrunk[_varies(np.mean(by_blur**2, axis=0))]))

    return Exposure(
        gain=1 + fitted[:, 1],
        brightness=level + spread * fitted[:, 0],
        mismatch=np.mean(steady * unlevelled**2, axis=1),
        left=np.mean(steady * residual**2, axis=1),
        correlation=_correlation(change + terms[1], terms[1], known),
        improvement=max(improvement(1), improvement(_GROUP) / _GROUP),
        gain_error=_PASSES_FOR_GAIN * float(np.sqrt(np.median(np.mean(residual**2, axis=1)))),
    )


def _robust_fit(change: Array, known: Array, terms: Array, clouded: bool) -> tuple[Array, Array]:
    """Each frame's coefficients, and each block's variance about the fit.

    Where it is `clouded`, the fit climbs to the brightest blocks, which are the clear ones.
    """
    fitted = _least_squares(change, terms, known.astype(float), 1e-3 * _PRIOR)
    unfitted = np.sum(change**2, axis=0) / np.maximum(known.sum(axis=0), 1) + _LEAST_VARIANCE
    for _ in range(_ROUNDS * (1 + clouded)):
        residual = known * (change - fitted @ terms)
        variance = np.sum(residual**2, axis=0) / np.maximum(known.sum(axis=0), 1)
        # No block may be so sure that the fit need only follow that one.
        typical_share = np.median((variance / unfitted)[_varies(unfitted)])
        least = np.maximum(typical_share * unfitted / 2, np.percentile(variance, 25))
        variance = np.maximum(variance, least) + _LEAST_VARIANCE
        relative = residual**2 / variance
        if clouded:
            usual = _percentiles(relative, _CORE) + 1e-9
            weights = np.where(residual < 0, 1 / (1 + relative / usual), 1) / variance.mean()
        else:
            usual = np.maximum(_percentiles(relative, 50), 1)
            weights = 1 / variance / (1 + relative / (_OUTLIER**2 * usual))
        fitted = _least_squares(change, terms, known * weights, _PRIOR)
    return fitted, variance


def _percentiles(values: Array, percent: float) -> Array:
    """Along the last axis, which is kept. NumPy sorts several times faster than it selects."""
    ordered, (whole, part) = np.sort(values), divmod(percent / 100 * (values.shape[-1] - 1), 1)
    low, high = ordered[..., int(whole), None], ordered[..., int(whole) + (part > 0), None]
    return np.asarray(low + part * (high - low))


def _varies(variance: Array) -> Array:
    """The blocks that show a change, which a black sky does not."""
    return np.asarray(variance >= _NOTABLE * np.percentile(variance, 98))


def _core(residual: Array, known: Array) -> float:
    """How closely the best blocks follow a fit."""
    return _percentiles(np.abs(residual[known]), _CORE).item() if known.any() else 0.0


def _least_squares(values: Array, terms: Array, weights: Array, prior: Array) -> Array:
    products = (terms[:, None] * terms).reshape(-1, terms.shape[1])
    normal = (weights @ products.T).reshape(-1, len(terms), len(terms)) + prior
    return np.asarray(np.linalg.solve(normal, ((weights * values) @ terms.T)[..., None])[..., 0])


def _correlation(values: Array, scene: Array, weights: Array) -> Array:
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-30)
    values, scene = (one - np.sum(weights * one, axis=1, keepdims=True) for one in (values, scene))
    own, theirs = (np.sum(weights * one**2, axis=1) for one in (values, scene))
    return np.asarray(np.sum(weights * values * scene, axis=1) / np.sqrt(own * theirs + 1e-30))
