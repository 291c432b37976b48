"""How a recording's registered frames differ, and the weights that follow from that."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import halve
from napari_turbsub.motion.levels import Patch
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.registration import Registration
from napari_turbsub.progress import Stage
from napari_turbsub.sensor.interference import Interference

from .depth import DepthWeights
from .lucky import LuckyWeights, detail, sharpest_of
from .noise import NoiseWeights
from .sharpness import luck_of, luck_of_whole_frames

_SAMPLE = 16
_CLEAN = 64  # the energy of the fine detail, over that of its noise
_STRONG_STRIPES = 0.4  # of all that changes in the frames' detail


@dataclass(frozen=True)
class Weighing:
    """Without any of these, frames count by their light alone."""

    least_gain: float = 1
    noise: NoiseWeights | None = None
    depth: DepthWeights | None = None
    lucky: LuckyWeights | None = None


@dataclass(frozen=True)
class Differences:
    luck: float  # from 0 to 1, how much it pays to favour a frame where it is sharp
    is_drowned: bool  # whether noise hides that in the fine detail, by which lucky weights go
    sharpest: float  # the contrast of the best frames' detail, over that of the mean
    depth: DepthWeights | None  # as the references lie
    enough: float  # frames, beyond which the softer ones cost more in blur than they gain in noise
    activity: Array | None
    frame_size: tuple[int, ...]

    @classmethod
    def of(
        cls,
        guides: Frames,
        known: Registration,
        activity: Array | None,
        interference: Interference | None,
    ) -> "Differences":
        size = known.poses.size
        if known.matching.estimator is None:
            # There is no telling, so the model decides.
            return cls(1, False, 1, None, np.inf, activity, size)
        if interference and interference.share > _STRONG_STRIPES:
            # Only the mean of them all evens the stripes out.
            return cls(0, False, 1, None, np.inf, activity, size)
        matching = known.matching.on_its_view()
        steady = np.ones(matching.shape.size, np.float32)
        if activity is not None:
            steady -= matching.onto_picture(activity, size)
        undone = guides.then(matching.undone, known.leads, effort=20).take(known.sample)
        is_quiet = activity is None and interference is None and not any(known.leads.hidden)
        measure = partial(_measured, steady=halve(steady), is_quiet=is_quiet)
        return cls(
            *undone.take(undone.sample(_SAMPLE)).combine(Stage.WARP, measure), activity, size
        )

    def lucky_weights(self, matching: Matching) -> LuckyWeights | None:
        """Even with no luck, as they also tell what a frame is worth."""
        if matching.estimator is None:
            return None
        activity = self.activity
        if activity is not None:
            activity = matching.onto_picture(activity, self.frame_size)
        return LuckyWeights(matching, self.luck, self.sharpest, activity)

    def weighing(self, matching: Matching, plain: Weighing) -> Weighing:
        depth = self.depth.on_picture(matching) if self.depth and matching.estimator else None
        return replace(
            plain, depth=depth, lucky=self.lucky_weights(matching) if self.luck else None
        )


def _measured(
    patches: list[Patch], steady: Array, is_quiet: bool
) -> tuple[float, bool, float, DepthWeights, float]:
    fine, whole = luck_of(patches, steady), luck_of_whole_frames(patches) if is_quiet else 0
    luck, is_drowned = max(fine, whole), whole > 2 * fine
    enough = _frames_until_clean(patches) / luck if luck else np.inf  # like frames cannot blur
    return luck, is_drowned, sharpest_of(patches), DepthWeights.of(patches), enough


def _frames_until_clean(patches: list[Patch]) -> float:
    """So many frames that what their mean keeps of their scatter is lost beside its detail."""
    details = np.array([(detail(one.picture) * one.seen)[::2].ravel() for one in patches])
    scatter = float(details.var(axis=0, ddof=len(details) > 1).mean())
    scene = float(np.mean(details.mean(axis=0) ** 2)) - scatter / len(details)
    return _CLEAN * scatter / scene if scene > 0 else np.inf
