"""How good the picture is, beside the plain mean of the frames."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.progress import Stage
from napari_turbsub.sensor.repair import Repair

from .grid import Grid
from .labels import without_label
from .mean import Mean, plain_mean
from .quality import Measured, Spectrum

_HEADROOM = 3  # times the picture's power, so that a mean that is really sharper shows as such
_PERIODS = np.geomspace(2, 32, 17)  # pixels
_FINER = 0.985  # of the mean's resolution; a smaller change is within the error of measuring
_CLEANER = 0.85  # of the mean's noise


@dataclass(frozen=True)
class Baseline:
    """The plain mean of all the frames, and the motion that has blurred it."""

    plain: Measured
    repair: Repair
    shifts: Array  # in the picture's pixels, as all else here
    shimmer: float

    @classmethod
    def of(
        cls, frames: Frames, repair: Repair, shifts: Array, shimmer: float, grid: Grid
    ) -> "Baseline":
        plain = plain_mean(frames.then(repair.pixels), Stage.AVERAGING)
        noise = None if plain.noise is None else grid.enlarged(plain.noise)
        plain = replace(plain, image=grid.enlarged(plain.image), noise=noise)
        return cls(
            Measured.of(without_label(plain, repair.overlay, grid), repair.guide_channel),
            repair,
            shifts * grid.upscale,
            shimmer * grid.upscale,
        )

    def evidence(self, picture: Mean) -> tuple[dict[str, float], dict[str, list[float]]]:
        """The figures, and the curves that the two resolutions sum up."""
        repair = self.repair
        own = Measured.of(picture, repair.guide_channel)
        ours, span = Spectrum.of(own), float(np.ptp(own.picture))
        theirs = Spectrum.of(self.plain, like=ours)
        # Dust and the grid of a compression are in both halves of the mean, and yet no detail of
        # the scene. Of that, the mean can hold only what the motion leaves.
        most_power = _HEADROOM * ours.smeared(self.shifts, self.shimmer)
        figures = {
            "noise": ours.noise * repair.units.scale,
            "resolution": ours.resolution(span),
            "mean_noise": theirs.noise * repair.units.scale,
            "mean_resolution": theirs.resolution(span, most_power),
        }
        curves = {
            "period": _PERIODS,
            "picture": ours.clear_shares_at(_PERIODS, span),
            "mean": theirs.clear_shares_at(_PERIODS, span, most_power),
        }
        return figures, {name: values.round(3).tolist() for name, values in curves.items()}


def is_worse(evidence: Mapping[str, float]) -> bool:
    """Whether the picture is noisier than the plain mean, and no sharper for it."""
    coarser = evidence["resolution"] >= evidence["mean_resolution"]
    return coarser and _CLEANER * evidence["noise"] > evidence["mean_noise"]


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
