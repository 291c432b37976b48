"""`Transform` and its resampler, against SciPy and exact answers."""

import numpy as np
import pytest
from scipy import ndimage

from napari_turbsub.motion.resampling import coverage, resampled
from napari_turbsub.motion.transform import Transform

SIZE, INNER = (41, 36), np.s_[..., 12:-12, 12:-12]


def random_motion(seed, bend=1.0):
    rng = np.random.default_rng(seed)
    pose = Transform.posed(SIZE, rng.uniform(-2, 2, 2), rng.uniform(-5, 5), rng.uniform(0.97, 1.03))
    rows = ndimage.gaussian_filter1d(rng.normal(0, 2 * bend, (2, 21)), 3).astype("f4")
    field = ndimage.gaussian_filter(rng.normal(0, 6 * bend, (2, 21, 18)), (0, 3, 3)).astype("f4")
    return Transform(SIZE, pose.matrices, rows, field)


def surface(y, x):
    return (y - 9) ** 2 - 0.5 * x * y + 3 * x + 0.01 * x**3


@pytest.mark.parametrize("seed", range(4))
def test_places_are_the_matrix_of_the_bent_pixels(seed):
    motion, grid = random_motion(seed), np.indices(SIZE)
    bend = motion.field + motion.rows[..., None]
    bent = grid + [ndimage.map_coordinates(one, grid / 2, order=1, mode="nearest") for one in bend]
    expected = np.tensordot(motion.matrices[:2], [*bent, np.ones(SIZE)], 1)
    assert motion.places() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_resampling_is_exact_on_a_cubic(seed):
    motion, frame = random_motion(seed), surface(*np.indices(SIZE))
    assert resampled(frame, motion)[INNER] == pytest.approx(
        surface(*motion.places())[INNER], abs=2e-3
    )


@pytest.mark.parametrize("shift", [(0.3, -2.6), (3, -1), (0, 0), (70.5, 0)])
def test_a_plain_shift_takes_a_short_cut_to_the_same_values(shift):
    frame = np.random.default_rng(0).integers(256, size=(*SIZE, 3), dtype="u1")
    plain = Transform.posed(SIZE, np.array(shift)).moved_to(np.s_[4:30, 0:36])
    bent = Transform(plain.size, plain.matrices, rows=np.zeros((2, 1), "f4"))
    inside = (plain.places() >= 0).all(axis=0) & (coverage(plain, SIZE) > 0)
    assert resampled(frame, plain)[inside] == pytest.approx(
        resampled(frame, bent)[inside], abs=0.01
    )
    assert inside.any() == (shift[0] < 70)


def test_an_angle_is_anticlockwise_as_in_scipy():
    scene = ndimage.gaussian_filter(np.random.default_rng(0).random(SIZE), 2)
    motion = Transform.posed(SIZE, np.zeros(2), 12)
    back = resampled(ndimage.rotate(scene, 12, reshape=False), motion)
    assert back[INNER] == pytest.approx(scene[INNER], abs=2e-4)


def test_a_pose_gives_its_parts_back_for_each_frame():
    shifts, angles, scales = np.array([[1, -2.5], [0, 7]]), np.array([3, -40]), np.array([1.1, 1])
    motion = Transform.posed(SIZE, shifts, angles, scales)
    assert motion.shifts == pytest.approx(shifts)
    assert (motion[1].angles, motion[0].scales) == pytest.approx((-40, 1.1))


@pytest.mark.parametrize("seed", range(4))
def test_one_motion_after_another_is_as_good_as_both_in_turn(seed):
    first, second = random_motion(seed), random_motion(seed + 10)
    in_turn = [ndimage.map_coordinates(one, first.places(), order=1) for one in second.places()]
    assert second.after(first).places()[INNER] == pytest.approx(np.array(in_turn)[INNER], abs=0.06)


def test_a_frame_counts_only_where_it_shows_the_picture():
    assert (coverage(Transform.posed(SIZE, np.zeros(2)), SIZE) == 1).all()
    motion = Transform.posed(SIZE, np.array([6.0, 0]), 10)
    down, across = motion.places()
    outside = (down < -1) | (down > SIZE[0]) | (across < -1) | (across > SIZE[1])
    assert not coverage(motion, SIZE)[outside].any()
    assert coverage(motion, SIZE)[15, 18] == 1
