"""The true shape of a stretch's scene, and the camera's part in each frame's motion."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.motion.estimator import Found
from napari_turbsub.motion.geometry import shape_weights, true_shape
from napari_turbsub.motion.learning import Lesson
from napari_turbsub.motion.matching import Leads
from napari_turbsub.motion.poses import AffineFit, camera_shares
from napari_turbsub.motion.transform import Transform

from .creeping import Wander


def shape_and_poses(
    found: list[Found], leads: Leads, fits: Array, lesson: Lesson, wander: Wander
) -> tuple[Transform, Transform]:
    """Both lead from the canvas. Only the frames that `fits` marks have a say."""
    shape = _shape(found, fits, leads.poses, lesson)
    poses = _camera_poses(leads, fits, shape, lesson, wander)
    # A camera that holds still then sees the canvas's own pixels, with none in between.
    place = poses.shifts[fits].mean(axis=0)
    whole = Transform.posed(poses.size, np.round(place) - place)
    return shape.after(whole), poses.after(whole)


def _shape(found: list[Found], fits: Array, tracked: Transform, lesson: Lesson) -> Transform:
    if not lesson.prior.holds():
        return Transform(tracked.size, np.eye(3))
    asked, level = np.flatnonzero(fits), lesson.estimator.finest.level
    amplitudes, sharpness = zip(*(found[at] for at in asked))
    times = (asked + 1) / (len(found) + 1)
    weights = shape_weights(amplitudes, np.array(sharpness), times, level, lesson.firmness)
    return true_shape(amplitudes, tracked.shifts[asked], weights, level.size)


def _camera_poses(
    leads: Leads, fits: Array, shape: Transform, lesson: Lesson, wander: Wander
) -> Transform:
    """A shift, and as much turning and zooming as is not the warp's."""
    size, fit = leads.poses.size, AffineFit.of(lesson.estimator.finest.level, wander.firmness)
    fitted = Transform(size, np.array([fit(one) for one in leads.amplitudes]))
    affine = leads.poses.after(fitted).after(Transform(size, fit.of_motion(shape)))
    turning, zooming = camera_shares(affine[fits])
    poses = Transform.posed(size, affine.shifts, turning * affine.angles, affine.scales**zooming)
    # The shift is best known where the detail lies.
    poses = poses.shifted_by((affine.matrices - poses.matrices)[:, :2] @ [*wander.pivot, 1])
    return Transform(size, poses.matrices + _steady_part(affine.matrices - poses.matrices, fits))


def _steady_part(matrices: Array, fits: Array) -> Array:
    """What plainly grows with time is no warp, even if it is neither a turn nor a zoom."""
    lags = np.arange(len(fits)) - np.flatnonzero(fits).mean()
    steady = (
        lags[:, None, None] * np.tensordot(lags[fits], matrices[fits], 1) / np.sum(lags[fits] ** 2)
    )
    shown, left = (np.sum(one[fits, :2, :2] ** 2) for one in (steady, matrices - steady))
    return np.asarray(steady * shown**2 / (shown**2 + left**2 + 1e-60))
