"""How far to go beyond the model's subset.

The model judges frames as they were recorded, and leaves out the warped ones. Registering mends
some of those and not others. So a sample is registered and weighed, and frames are added in the
model's order for as long as they are still worth fusing.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from napari_turbsub.frames import Array, Frames
from napari_turbsub.models.iris import Fit
from napari_turbsub.motion.matching import Leads, Matching
from napari_turbsub.motion.registration import Registration
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Options
from napari_turbsub.progress import Stage

from .lucky import LuckyWeights

_SUBSET_SAMPLE, _REST_SAMPLE = 6, 14
_WORTH_FUSING = 0.33  # of what a frame of the subset is worth
_AS_CALM, _CALMER = 1.5, 1 / 3  # times the fidelity of the subset's worst, and of the median frame
_NEARLY_ALL = 0.9  # of the rest; the sample cannot tell that from all
_NOTABLY_MORE = 1.25  # times as many frames


@dataclass(frozen=True)
class Choice:
    chosen: Array  # among the frames that the model was given
    whole_recording: bool | None  # the option that makes this choice again
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(
        cls,
        guides: Frames,
        leads: Leads,
        fit: Fit,
        registration: Registration,
        weights: LuckyWeights | None,
        enough: float,
        options: Options,
    ) -> "Choice":
        """`guides` and `leads` are those of the frames that the model was given, levelled.

        Without `weights` to tell what a frame is worth, none is added unasked. No more than
        `enough` are chosen, where they would take long.
        """
        count, least, fidelity = len(guides), len(fit.subset), fit.scores["fidelity"]
        whole, wanted = options.whole_recording if options.register else False, count
        most = count
        if not whole:
            wanted = _worth_fusing(guides, leads, fit, registration.matching.on_its_view(), weights)
            most = int(min(max(enough, guides.affordable, 2), count))
            wanted = min(wanted, most)
            limit = max(_AS_CALM * fidelity[fit.subset].max(), _CALMER * np.median(fidelity))
            calm = int(np.cumprod(fidelity[fit.order] <= limit).sum())
            if whole is False or wanted <= calm + (count - least) / _REST_SAMPLE:
                whole, wanted = False, min(wanted, calm)
            elif wanted == count and registration.warps:
                whole = True
        chosen = np.sort(
            fit.order[: max(min(wanted, fit.model.capacity(guides)), min(least, most))]
        )

        sentences = []
        if options.whole_recording and whole:
            sentences.append("The whole recording was registered, as was asked.")
        elif whole:
            sentences.append("No calm subset is needed, so the whole recording was registered.")
        elif len(chosen) < least:
            sentences.append(
                f"The model chose {least} frames. Its best {len(chosen)} already leave little "
                "noise, so only those were fused."
            )
        elif len(chosen) > _NOTABLY_MORE * least:
            sentences.append(
                f"The model chose {counted(least, 'frame')}, and {len(chosen) - least} more are "
                "worth fusing once their motion is undone."
            )
        return cls(chosen, whole, tuple(Note(NoteKind.WHOLE_RECORDING, one) for one in sentences))


def _worth_fusing(
    guides: Frames, leads: Leads, fit: Fit, matching: Matching, weights: LuckyWeights | None
) -> int:
    """How many frames, in the model's order."""
    order, least = fit.order, len(fit.subset)
    if least == len(order) or weights is None:
        return least
    own = guides.take(order[:least]).spread(_SUBSET_SAMPLE)
    others = least + guides.take(order[least:]).spread(_REST_SAMPLE)
    step = guides.then(partial(_worth, matching=matching, weights=weights), leads, effort=60)
    worth = np.array(step.take(order[[*own, *others]]).collect(Stage.WARP))
    falling = isotonic_regression(worth[len(own) :] / worth[: len(own)].mean(), increasing=False).x
    by_rank = np.interp(np.arange(least, len(order)), others, falling)
    # One frame of the sample may seem worth it by chance.
    share = (np.mean(by_rank > _WORTH_FUSING) * _REST_SAMPLE - 1) / (_REST_SAMPLE - 1)
    return least + max(round(share * len(by_rank)), 0) if share < _NEARLY_ALL else len(order)


def _worth(guide: Array, leads: Leads, matching: Matching, weights: LuckyWeights) -> float:
    return weights.worth(matching.undone(guide, leads), int(leads.halves))
