"""How good the picture is, beside the plain mean of the frames."""

from collections.abc import Mapping

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.stages.clean.repair import Repair
from napari_turbsub.stages.fuse.quality import Spectrum
from napari_turbsub.stages.fuse.sums import Mean, plain_mean

_HEADROOM = 3  # times the picture's power, so that a mean that is really sharper shows as such
_FINER = 0.985  # of the mean's resolution; a smaller change is within the error of measuring
_CLEANER = 0.85  # of the mean's noise


def measure_evidence(
    picture: Mean, frames: Frames, repair: Repair, shifts: Array, warp: float
) -> dict[str, float]:
    """`shifts` are those of the usable frames, and `warp` is in pixels rms."""
    plain = plain_mean(frames.then(repair.pixels), "Averaging")
    ours = Spectrum.of(picture, repair.guide_channel)
    theirs = Spectrum.of(plain, repair.guide_channel, like=ours)
    span = float(np.ptp(grey(picture.image, repair.guide_channel)))
    # Dust and the grid of a compression are in both halves of the mean, and yet no detail of the
    # scene. Of that, the mean can hold only what the motion leaves.
    most_power = _HEADROOM * ours.smeared(shifts, warp)
    return {
        "noise": ours.noise * repair.units.scale,
        "resolution": ours.resolution(span),
        "mean_noise": theirs.noise * repair.units.scale,
        "mean_resolution": theirs.resolution(span, most_power),
    }


def no_gain_notes(evidence: Mapping[str, float], mended: bool) -> list[Note]:
    """A picture that is `mended` is rid of faults that neither measure shows: a tie is a gain."""
    limit = 1 / _FINER if mended else _FINER
    finer = evidence["resolution"] < limit * evidence["mean_resolution"]
    if finer or evidence["noise"] < _CLEANER * evidence["mean_noise"]:
        return []
    sentence = (
        "This picture is no better than the plain mean of the frames: "
        "it measures neither sharper nor less noisy."
    )
    return [Note(NoteKind.NO_GAIN, sentence)]
