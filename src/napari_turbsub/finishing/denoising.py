"""Taking away what is only noise, place by place and frequency by frequency."""

import numpy as np
from scipy import fft, ndimage

from napari_turbsub.frames import Array, in_parallel

_BLOCK = 16  # pixels
_CORNERS = [(2 * at, 6 * at % _BLOCK) for at in range(8)]  # of the grids of blocks, spread evenly
_THRESHOLD = 1.9  # standard deviations; terms of this size are halved
_COSINES = np.float32(fft.dct(np.eye(_BLOCK), norm="ortho", axis=0))
_NEIGHBOURS = np.float32(ndimage.uniform_filter1d(np.eye(_BLOCK), 3))
_ROWS = 16 * _BLOCK  # at once, so that the work stays in the cache


def denoised(picture: Array, noise: float) -> Array:
    """In each block's cosine transform, the terms fade that white `noise` could explain.

    Nothing is added, and a term that stands clear of the noise is kept whole.
    """
    if not noise:
        return picture
    height, width = picture.shape
    padding = [(_BLOCK, _BLOCK + -side % _BLOCK) for side in picture.shape]
    padded = np.pad(picture / np.float32(_THRESHOLD * noise), padding, "symmetric")
    strips = [padded[top : top + _ROWS + 2 * _BLOCK] for top in range(0, height, _ROWS)]
    faded = np.vstack(in_parallel(_strip_denoised, strips))
    return np.asarray(faded[:height, :width] * np.float32(_THRESHOLD * noise))


def _strip_denoised(strip: Array) -> Array:
    """In units of the threshold. It loses a block's width on every side."""
    total, weights = np.zeros((2, *strip.shape), np.float32)
    height, width = np.subtract(strip.shape, _BLOCK)
    rows, blocks = (-1, _BLOCK, width), (-1, _BLOCK, width // _BLOCK, _BLOCK)
    for top, left in _CORNERS:
        view = np.s_[top : top + height, left : left + width]
        terms = (_COSINES @ strip[view].reshape(rows)).reshape(blocks) @ _COSINES.T
        squares = np.minimum(terms * terms, 1e4)
        # A term is judged with those of like frequency, so that a faint texture stays.
        around = (_NEIGHBOURS @ (squares @ _NEIGHBOURS.T).reshape(rows)).reshape(blocks)
        power = (squares + 2 * around) / 3
        kept = 1 - 1 / (1 + power * power * power)
        kept[:, 0, :, 0] = 1
        # A block that keeps few terms has little noise left, and no edge that could ring.
        weight = 1 / kept.sum(axis=(1, 3), keepdims=True)
        faded = _COSINES.T @ ((terms * kept * weight) @ _COSINES).reshape(rows)
        total[view] += faded.reshape(height, width)
        weights[view] += np.broadcast_to(weight, terms.shape).reshape(height, width)
    inner = np.s_[_BLOCK:-_BLOCK, _BLOCK:-_BLOCK]
    return np.asarray(total[inner] / weights[inner])
