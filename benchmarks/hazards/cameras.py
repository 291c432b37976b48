"""Recordings in which the camera turns, shakes or treats some frames unlike the rest."""

import numpy as np
from scipy import ndimage

from .kit import Case, case, jitter, moved, photo, spots


def turned(picture, degrees, scale, shift, undo=False):
    angle, centre = np.radians(degrees), (np.array(picture.shape) - 1) / 2
    turn = scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    matrix, start, end = np.linalg.inv(turn), centre + shift, centre
    if undo:
        matrix, start, end = turn, end, start
    return ndimage.affine_transform(picture, matrix, end - matrix @ start, order=3, mode="mirror")


def turning(rng, truth, degrees, scales, shifts, noise):
    poses = list(zip(degrees, scales, shifts))
    frames = np.float32([turned(truth, *one) + rng.normal(0, noise, truth.shape) for one in poses])
    ideal = np.mean([turned(frame, *pose, undo=True) for frame, pose in zip(frames, poses)], 0)
    return Case(frames, truth, ideal, shifts)


def field_rotation(rng, span=8):
    """The view turns steadily, as on an alt-azimuth mount. The truth has the middle angle."""
    angles = np.linspace(-span / 2, span / 2, 61)
    return turning(rng, photo("moon", 256), angles, np.ones(61), jitter(rng, 61, 1.5), 0.01)


def hand_held(rng, scene="astronaut"):
    """Each frame has its own angle and size. The truth has the median of each."""
    angles, sizes = rng.normal(0, 2, 41), rng.normal(0, 0.01, 41)
    angles, sizes = angles - np.median(angles), 1 + sizes - np.median(sizes)
    return turning(rng, photo(scene, 256), angles, sizes, jitter(rng, 41, 4), 0.04)


def rolling_shutter(rng, scene="brick", pace=14):
    """A vibrating camera reads its rows one after another."""
    truth, (y, x) = photo(scene, 192), np.indices((192, 192))
    wobbles = np.array([2.5 * np.sin(y / pace + rng.uniform(0, 7)) for _ in range(50)])
    wobbles -= wobbles.mean(0)

    def slid(picture, by):
        return ndimage.map_coordinates(picture, [y, x + by], order=3, mode="mirror")

    frames = np.float32([slid(truth, by) + rng.normal(0, 0.02, y.shape) for by in wobbles])
    ideal = np.mean([slid(frame, -by) for frame, by in zip(frames, wobbles)], 0)
    return Case(frames, truth, ideal, np.zeros((50, 2)))


def breathing(rng, cycle=(0, 0, 0, 0, 0.5, 0.9)):
    """With each breath, the frames show more and more of another depth."""
    truth, other = (0.1 + spots(rng, 160, 90, 2) for _ in range(2))
    shifts, away = jitter(rng, 90, 1), np.resize(cycle, 90)
    shifts[:, 0] += 6 * away
    frames = [moved((1 - share) * truth + share * other, s) for share, s in zip(away, shifts)]
    made = case(rng, frames, truth, shifts, 0.08)
    return made._replace(ideal=case(rng, made.frames[away == 0], truth, shifts[away == 0], 0).ideal)


def padded(rng, scene="moon"):
    """Another program has left black borders of changing width."""
    truth, shifts = 0.5 + 0.1 * photo(scene, 192), jitter(rng, 50, 1.5)
    made = case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.005)
    inside = [ndimage.shift(np.ones((192, 192)), s, order=0) for s in rng.uniform(-12, 12, (50, 2))]
    return made._replace(frames=np.float32(made.frames * inside))


def bracketed(rng, scene="astronaut"):
    """Three exposures in turn, of which the longest is clipped."""
    truth, shifts, gains = 0.45 * photo(scene, 192), jitter(rng, 45, 2), np.tile([0.3, 1, 3.3], 15)
    made = case(rng, [moved(truth, s) * g for s, g in zip(shifts, gains)], truth, shifts, 0.01)
    ideal = case(rng, made.frames[gains == 1], truth, shifts[gains == 1], 0).ideal
    return made._replace(frames=made.frames.clip(0, 1), ideal=ideal)


def cosmic_rays(rng, rate=0.001):
    """Single bright pixels, in other places in every frame."""
    truth, shifts = 0.1 + 0.2 * spots(rng, 160, 60, 1.6), jitter(rng, 20, 2)
    made = case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.01)
    rays = np.float32(3 * (rng.random(made.frames.shape) < rate))
    return made._replace(frames=made.frames + rays)


def gain_step(rng, scene="moon"):
    """The camera's gain is raised for the last third, which is so brighter and noisier."""
    truth, shifts = photo(scene, 192), jitter(rng, 60, 2)
    made = case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.01)
    made.frames[40:] = 1.6 * made.frames[40:] + rng.normal(0, 0.06, made.frames[40:].shape)
    return made._replace(ideal=case(rng, made.frames[:40], truth, shifts[:40], 0).ideal)


CAMERAS = [
    field_rotation, hand_held, rolling_shutter, breathing, padded, bracketed, cosmic_rays,
    gain_step,
]  # fmt: skip
