"""The paper's general energy, with terms that the user supplies."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_turbsub.checks import number
from napari_turbsub.frames import Array, Frames, StackLike, kernels
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.provenance import origin_of, with_axes_of
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.result import Result, with_origin

from .solver import alternate, frame_scores, scaled, size_rewards
from .weights import PAPER_DECAY

_QUALITY_SHARE = 0.2  # of the median fidelity


def solve(
    stack: StackLike,
    *,
    fidelity: Callable[[Array, Array], float] | None = None,
    quality: Callable[[Array], float] | None = None,
    image_step: Callable[[Array], Array] | None = None,
    size_reward: Callable[[int], float] | None = None,
    penalty: Callable[[Array], float] | None = None,
    quality_weight: float | None = None,
    progress: Progress | None = None,
    time_axis: int = 0,
    channel_axis: int | None = None,
) -> Result:
    """Minimise the paper's general energy with your own terms.

        mean over k in J of [fidelity(I, F_k) + λ·Q_k] + penalty(I) − size_reward(|J|)

    Your functions get floats in the input's units, as (H, W) or (H, W, channels). `fidelity` and
    `quality` are called from several threads. Below, m is the median fidelity of the frames
    against their mean.

    Parameters
    ----------
    stack, progress, time_axis, channel_axis
        As for `iris`.
    fidelity
        `fidelity(image, frame)`, lower for a closer match. By default, the squared distance.
    quality
        `quality(frame)`, lower for a better frame; Q is this scaled to 0..1. By default, −‖ΔF‖₁.
    image_step
        `image_step(frames)`, the best image for an array of the chosen frames, which must fit
        in memory. By default, their mean, for which they need not.
    size_reward
        `size_reward(count)`, rising with the count. By default, m·(1 − exp(−0.1·count)).
    penalty
        `penalty(image)`, the μ·R(I) that your image step minimises. It enters the reported energy.
    quality_weight
        λ, in the units of the fidelity. By default, 0.2·m.
    """
    frames = Frames.of(stack, time_axis, channel_axis, progress).then(_as_float)
    terms = _GivenTerms(frames, fidelity or _squared_distance, image_step, penalty)
    sharpness = _finite("The stack", frames.then(_sharpness).collect(Stage.SCORING))
    ranks = -sharpness
    if quality is not None:
        ranks = _finite("quality", frames.then(quality).collect(Stage.SCORING))
    typical = abs(float(np.median(terms.fidelity(terms.start())))) or 1.0
    weight = (
        _QUALITY_SHARE * typical
        if quality_weight is None
        else number("quality_weight", quality_weight)
    )
    rewards = size_rewards(len(frames), typical, PAPER_DECAY)
    if size_reward is not None:
        rewards = _finite("size_reward", [size_reward(count + 1) for count in range(len(frames))])
    costs = weight * scaled(ranks)
    solution = alternate(terms, costs, rewards)
    result = Result(
        image=frames.source.as_frame(solution.image),
        selected=solution.subset,
        scores=frame_scores(sharpness, ranks, solution.fidelity, weight),
        energy=np.array(solution.energy),
        model="custom",
        parameters={"quality_weight": weight, **frames.source.axes},
    )
    return with_origin(result, with_axes_of(frames.source, origin_of(stack, Origin())))


class _GivenTerms:
    def __init__(
        self,
        frames: Frames,
        fidelity: Callable[[Array, Array], float],
        image_step: Callable[[Array], Array] | None,
        penalty: Callable[[Array], float] | None,
    ) -> None:
        self._frames, self._fidelity = frames, fidelity
        self._image_step, self._penalty = image_step, penalty
        self._mean = frames.mean(Stage.AVERAGING)

    def start(self) -> Array:
        return self._mean

    def fidelity(self, image: Array) -> Array:
        distance = partial(self._fidelity, kernels.frozen(image))
        return _finite("fidelity", self._frames.then(distance).collect(Stage.CHOOSING_FRAMES))

    def image(self, subset: Array) -> Array:
        chosen = self._frames.take(subset)
        if self._image_step is None:
            return chosen.mean(Stage.CHOOSING_FRAMES)
        image = np.asarray(self._image_step(np.stack(chosen.collect(Stage.READING))))
        if image.shape != self._mean.shape or not np.isfinite(image).all():
            raise ValueError(f"image_step must return a finite image of shape {self._mean.shape}.")
        return image

    def penalty(self, image: Array) -> float:
        return (
            0.0 if self._penalty is None else float(_finite("penalty", [self._penalty(image)])[0])
        )


def _as_float(frame: Array) -> Array:
    return frame.astype(np.promote_types(frame.dtype, np.float32))


def _squared_distance(image: Array, frame: Array) -> float:
    return float(np.sum((image - frame) ** 2))


def _sharpness(frame: Array) -> float:
    return kernels.laplacian_norm(kernels.frozen(grey(frame)))


def _finite(name: str, values: list[float]) -> Array:
    if any(np.ndim(value) or value is None or not np.isfinite(value) for value in values):
        raise ValueError(f"{name} must give one finite number each time, and no NaN.")
    return np.array(values, float)
