"""A mean of frames with its noise, from the sums over two halves of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey, noise_level
from napari_turbsub.frames.halves import two_halves
from napari_turbsub.frames.passes import in_bands
from napari_turbsub.frames.totals import Weighted


@dataclass(frozen=True)
class Mean:
    """A mean of frames, and a picture of noise as strong as its own, if there are two or more."""

    image: Array
    noise: Array | None
    frame_count: Array  # at each pixel, of equal frames that would leave as much noise
    kept_noise: Array | None = None  # of the kept frames alone, where others have lowered `noise`

    def noise_or_guess(self, guide_channel: int | None) -> Array:
        """One frame has no halves to compare, so it gets white noise of its own level."""
        if self.noise is not None:
            return self.noise
        picture = grey(self.image, guide_channel)
        return np.random.default_rng(0).normal(0, noise_level(picture), picture.shape)

    @property
    def layers(self) -> list[Array]:
        noises = (one for one in (self.noise, self.kept_noise) if one is not None)
        return [self.image, self.frame_count, *noises]

    @classmethod
    def from_layers(cls, layers: Sequence[Array]) -> "Mean":
        image, frame_count, *noise = layers
        return cls(image, noise[0] if noise else None, frame_count, *noise[1:])


def weighted_mean(pairs: Frames, stage: str) -> Mean:
    """Of (frame, weight for each pixel) pairs."""
    summands = pairs.then(lambda pair: weighted(*pair))
    return from_halves(list(summands.totals(stage, two_halves(len(pairs))).values()))


def weighted(frame: Array, weight: Array) -> Weighted:
    return Weighted(frame, weight if frame.ndim == weight.ndim else weight[..., None])


def plain_mean(frames: Frames, stage: str) -> Mean:
    halves = two_halves(len(frames))
    totals, size = frames.totals(stage, halves), frames.source.size
    sums = []
    for half, (total,) in totals.items():
        count = np.broadcast_to(np.sum(halves == half), size + (1,) * (total.ndim - 2))
        sums.append([total, count, count])
    return from_halves(sums)


def from_halves(halves: Sequence[Sequence[Array]]) -> Mean:
    """From each half's sums of weighted frames, of weights and of squared weights."""
    return Mean.from_layers(in_bands(_mean_layers, *(part for half in halves for part in half)))


def _mean_layers(*sums: Array) -> list[Array]:
    sums = tuple(one.astype(float, copy=False) for one in sums)
    halves = [sums[start : start + 3] for start in range(0, len(sums), 3)]
    total, weight, squares = (sum(parts[1:], parts[0]) for parts in zip(*halves))
    count = (weight**2.0 + 1e-60) / (squares + 1e-60)
    layers = [total / weight, count if count.ndim == 2 else count[..., 0]]
    if len(halves) == 2:
        # The variance of a weighted mean is the frames' own, times Σw²/(Σw)².
        in_difference = sum(own_squares / own**2.0 for _, own, own_squares in halves)
        first, second = (own_total / own for own_total, own, _ in halves)
        layers.append((first - second) / np.sqrt((in_difference + 1e-30) * count))
    return layers
