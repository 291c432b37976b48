"""What the picture needs beyond the frames' motion. It does not depend on the choice of frames."""

from dataclasses import dataclass

from napari_turbsub.frames import Array, Frames
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.fusion.weighing import Differences
from napari_turbsub.motion.matching import Matching
from napari_turbsub.notes import Note
from napari_turbsub.options import Options
from napari_turbsub.sensor.defects import sensor_notes
from napari_turbsub.sensor.outliers import Outliers

from .following import Following


@dataclass(frozen=True)
class Corrections(Following):
    outliers: Outliers | None
    differences: Differences

    @classmethod
    def after(cls, known: Following, frames: Frames, options: Options) -> "Corrections":
        survey, repair, outliers = known.survey, known.repair, None
        if options.hot_pixels is not False:
            repaired = frames.then(repair)
            unlabelled = repaired.then(repair.overlay.cleared) if repair.overlay else repaired
            gain, shimmer = survey.brightness.gain, known.measured.shimmer
            outliers = Outliers.of(unlabelled, survey.usable, known.tracked, gain, shimmer)
        guides = survey.brightness.levelled(known.guides(frames, outliers))
        differences = Differences.of(
            guides, known.measured, known.changes.activity, known.interference
        )
        return cls(**vars(known), outliers=outliers, differences=differences)

    def clean_guides(self, frames: Frames) -> Frames:
        return self.guides(frames, self.outliers)

    @property
    def notes(self) -> tuple[Note, ...]:
        return *self.repair_notes, *sensor_notes(self.repair, self.pattern, self.outliers)

    def align(self, matching: Matching, colour_shifts: Array | None = None) -> Align:
        return Align(self.repair, matching, self.pattern, self.interference, colour_shifts)

    @property
    def frames_are_alike(self) -> bool:
        """Whether, once registered, they differ only by noise and by changes in the scene."""
        return not (self.registration.warps or self.differences.luck)
