"""How a recording's registered frames differ, and the weights that follow from that."""

from dataclasses import dataclass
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
from .lucky import LuckyWeights, sharpest_of
from .noise import NoiseWeights
from .sharpness import luck_of, luck_of_whole_frames

_SAMPLE = 16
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
            return cls(
                1, False, 1, None, activity, size
            )  # there is no telling, so the model decides
        if interference and interference.share > _STRONG_STRIPES:
            return cls(
                0, False, 1, None, activity, size
            )  # only the mean of them all evens the stripes out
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

    def weighing(self, matching: Matching, least_gain: float, noise: NoiseWeights) -> Weighing:
        depth = self.depth.on_picture(matching) if self.depth and matching.estimator else None
        return Weighing(
            least_gain, noise, depth, self.lucky_weights(matching) if self.luck else None
        )


def _measured(
    patches: list[Patch], steady: Array, is_quiet: bool
) -> tuple[float, bool, float, DepthWeights]:
    fine, whole = luck_of(patches, steady), luck_of_whole_frames(patches) if is_quiet else 0
    return max(fine, whole), whole > 2 * fine, sharpest_of(patches), DepthWeights.of(patches)
