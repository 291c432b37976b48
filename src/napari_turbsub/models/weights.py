"""Choosing λ and τ from the data.

No fixed weights suit every recording. So the model is solved for a grid of them, and the pair
wins whose mean has the least estimated error. The trials run on inner products alone.
"""

from dataclasses import dataclass
from functools import cache, partial
from math import ceil

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import halve, smooth
from napari_turbsub.progress import Stage

from .solver import alternate, best_subset, scaled, size_rewards
from .terms import MeanTerms

PAPER_DECAY = 0.1
_PAPER_LENGTH = 100
_TRIAL_FRAMES = 128
_TRIAL_PIXELS = (2**15, 2**18)  # an eighth of each frame is sampled, within these bounds
_HALVE_FROM = 2**14  # pixels in a frame; smoothed frames lose little by it

# In units of the median fidelity against the temporal mean.
_QUALITY_GRID = (0, 0.1, 0.4, 1, 3, 10, 40)
_SIZE_GRID = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 7, 16, 40, 120, 500, 3000, 1e5)

# The scene is a little sharper than its two best frames, and warp also errs outside the band of
# detail. Values from 1.1 to 1.35, and from 0.1 to 0.3, do about equally well.
_SCENE_OVER_BEST_PAIR = 1.15
_BROADBAND_SHARE = 0.3
_INDEPENDENT_LAG = 3
_SHORT = 50  # with fewer frames, one spell may be all the good ones there are
# A τ is on the cliff if this share of it would keep under a third as many frames.
_CLIFF_MARGIN = 0.7
COLLAPSED = 3
_KEEPING_MARGIN = 12  # e, times 4 for a fidelity that is measured against another image
_OVER_SCATTER = 20  # median deviations of the fidelity; a frame that is far off still comes last
_GRAIN_PIXELS = 20  # band-passed noise has one independent value in about this many


@dataclass(frozen=True)
class Weights:
    quality_weight: float
    size_weight: float
    size_decay: float


class _GramTerms:
    """IRIS's terms where an image is the list of frames that it averages."""

    def __init__(self, gram: Array) -> None:
        self._gram = gram
        self._known: dict[bytes, Array] = {}

    def start(self) -> Array:
        return np.arange(len(self._gram))

    def fidelity(self, image: Array) -> Array:
        key = image.tobytes()
        if key not in self._known:
            with_image = self._gram[image].mean(axis=0)
            self._known[key] = self._gram.diagonal() - 2 * with_image + with_image[image].mean()
        return self._known[key]

    def image(self, subset: Array) -> Array:
        return subset

    def penalty(self, image: Array) -> float:
        return 0.0


def choose_weights(
    terms: MeanTerms,
    quality_weight: float | None,
    size_weight: float | None,
    size_decay: float | None,
    fixed_fidelity: Array | None = None,
) -> tuple[Weights, float]:
    """Fill in the weights that are None, and say how many frames they should keep.

    A model whose steps are too dear to try gives its `fixed_fidelity`, taken near the answer.
    """
    count = len(terms.frames)
    is_free = all(one is None for one in (quality_weight, size_weight, size_decay, fixed_fidelity))
    if size_decay is None:
        # At the paper's ρ the reward is flat past 100 frames, too few of a long, noisy recording.
        stretch = max(count / _PAPER_LENGTH, 1) if size_weight is None else 1
        size_decay = PAPER_DECAY / stretch
    if quality_weight is not None and size_weight is not None:
        return Weights(quality_weight, size_weight, size_decay), 0

    trial = terms.frames.spread(_TRIAL_FRAMES)
    stands_for = count / len(trial)
    sketch = partial(_sketch, mean=_sampled(terms.start(), terms.presmooth), sigma=terms.presmooth)
    gram, detail = terms.frames.take(trial).then(sketch).combine(Stage.CHOOSING_WEIGHTS, _grams)
    if fixed_fidelity is None:
        spread = terms.fidelity(terms.start())
    else:
        spread = fixed_fidelity - fixed_fidelity.min()
    # The sketches hold a sample of the pixels; bring their sums to those of whole frames.
    trial_terms = _GramTerms(gram * spread[trial].sum() / (gram.trace() or 1))
    typical = float(np.median(spread)) or float(spread.mean()) or 1.0
    quality = scaled(terms.quality)[trial]

    # Neighbours in time can share their warp and speckle, so their agreement proves little.
    apart = np.abs(trial[:, None] - trial) >= (_INDEPENDENT_LAG if count >= _SHORT else 1)
    scene_detail = np.sqrt(_SCENE_OVER_BEST_PAIR * detail[apart].max(initial=0))

    grains = terms.start().size / _GRAIN_PIXELS
    rewards = size_rewards(len(trial), 1, size_decay * stands_for)

    @cache
    def kept(quality_weight: float, size_weight: float) -> Array:
        if fixed_fidelity is not None:
            return best_subset(spread[trial] + quality_weight * quality, size_weight * rewards)
        return alternate(trial_terms, quality_weight * quality, size_weight * rewards).subset

    @cache
    def error(members: bytes) -> float:
        """The detail that the subset lacks, plus what differs among its frames and survives."""
        subset = np.frombuffer(members, np.intp)
        pairs = apart[np.ix_(subset, subset)]
        if not pairs.any():
            return np.inf
        shared, detail_scatter = _shared_and_scatter(detail, subset, pairs)
        scatter = detail_scatter + _BROADBAND_SHARE * _shared_and_scatter(gram, subset, pairs)[1]
        # Picking the best few of many frames also picks noise that happens to look like detail.
        selection_bias = np.sqrt(detail_scatter / grains * 2 * np.log(len(trial) / len(subset)))
        lost = scene_detail - np.sqrt(max(shared, 0)) + selection_bias
        return float(lost**2 + scatter / (len(subset) * stands_for))

    qualities = [typical * step for step in _QUALITY_GRID]
    sizes = [typical * step for step in reversed(_SIZE_GRID)]  # ties go to the largest
    pairs = []
    for quality_option in qualities if quality_weight is None else [quality_weight]:
        for size_option in sizes if size_weight is None else [size_weight]:
            pairs.append((quality_option, size_option))
            if len(kept(*pairs[-1])) < 2:  # and so it would be for every smaller τ
                break
    ranked = sorted(pairs, key=lambda pair: error(kept(*pair).tobytes()))
    # Below some τ the subset collapses to a frame or two; keep clear of that cliff.
    safe = (
        (quality, size)
        for quality, size in ranked
        if COLLAPSED * len(kept(quality, _CLIFF_MARGIN * size)) > len(kept(quality, size))
    )
    best = next(safe, ranked[0])
    if is_free and len(kept(*best)) == len(trial):
        return keeping_all(terms, None), count
    return Weights(*best, size_decay), len(kept(*best)) * stands_for


def keeping_all(terms: MeanTerms, quality_weight: float | None) -> Weights:
    """Weights under which even the dearest frame is worth adding.

    It raises the mean cost by at most dearest/T, and with ρ = 1/T the reward by at least τ/eT.
    """
    fidelity = terms.fidelity(terms.start())
    if quality_weight is None:  # for the user who keeps fewer, the sharp ones come first
        quality_weight = _OVER_SCATTER * float(np.median(np.abs(fidelity - np.median(fidelity))))
    dearest = float(fidelity.max()) + quality_weight
    return Weights(quality_weight, _KEEPING_MARGIN * dearest or 1.0, 1 / len(terms.frames))


def _shared_and_scatter(gram: Array, subset: Array, pairs: Array) -> tuple[float, float]:
    """Split the frames' mean energy. Noise adds to the diagonal alone, so it is never shared."""
    block = gram[np.ix_(subset, subset)]
    shared = block[pairs].mean()
    return shared, max(block.diagonal().mean() - shared, 0)


def _sampled(frame: Array, sigma: float) -> Array:
    if frame.size < _HALVE_FROM:
        return smooth(frame, sigma)
    return halve(frame) if sigma == 1 else smooth(frame, sigma)[::2, ::2]


def _sketch(frame: Array, mean: Array, sigma: float) -> tuple[Array, Array]:
    """Some rows of the frame's difference from the mean, and of its band between σ 1 and 2."""
    fine = _sampled(frame, 1)
    scored = fine if sigma == 1 else _sampled(frame, sigma)
    coarse = smooth(fine, 3**0.5 if fine.shape == frame.shape else 3**0.5 / 2)
    rows = slice(0, None, ceil(fine.size / np.clip(frame.size / 8, *_TRIAL_PIXELS)))
    return (scored[rows] - mean[rows]).ravel(), (fine[rows] - coarse[rows]).ravel()


def _grams(sketches: list[tuple[Array, Array]]) -> list[Array]:
    return in_parallel(_gram, zip(*sketches))


def _gram(vectors: tuple[Array, ...], width: int = 2**13) -> Array:
    gram = np.zeros((len(vectors), len(vectors)))
    piece = np.empty((len(vectors), min(width, vectors[0].size)), np.float32)
    for start in range(0, vectors[0].size, width):
        used = piece[:, : vectors[0].size - start]
        np.stack([vector[start : start + width] for vector in vectors], out=used)
        gram += used @ used.T
    return gram
