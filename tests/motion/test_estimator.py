"""Each part of the estimator, against a motion that is known."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.hazards.cameras import turned
from benchmarks.hazards.kit import photo
from benchmarks.scenes import bent
from napari_turbsub.frames import Frames
from napari_turbsub.frames.filters import halve
from napari_turbsub.motion.angles import rough_angles
from napari_turbsub.motion.equations import Equations
from napari_turbsub.motion.learning import Freedom
from napari_turbsub.motion.levels import Level
from napari_turbsub.motion.modes import Modes
from napari_turbsub.motion.prior import ROWS, WARP, Kind
from napari_turbsub.motion.references import references_of
from napari_turbsub.motion.registration import registered
from napari_turbsub.motion.solver import likeliest
from napari_turbsub.motion.strips import row_shifts
from napari_turbsub.motion.transform import Transform

SIDE = 112
GRID, INNER = np.indices((SIDE, SIDE)), np.s_[..., 14:-14, 14:-14]


@cache
def scene():
    return photo("gravel", SIDE)


def noisy(frames, sigma=0.01):
    return np.float32(frames + np.random.default_rng(1).normal(0, sigma, np.shape(frames)))


def registration_of(frames, **freedom):
    count = len(frames)
    still = Transform.posed(frames.shape[1:], np.zeros((count, 2)))
    known = np.arange(count), np.full(count, None), None, Freedom(**freedom)
    return registered(Frames.of(frames), still, *known)


def error_of(moves, sigma=0.01):
    """The registration of frames whose pixels show the scene `moves` away, and its pixels rms."""
    moves = moves - moves.mean(axis=0)
    frames = noisy([bent(scene(), move) for move in moves], sigma)
    found, errors = registration_of(frames), []
    for at, (frame, move) in enumerate(zip(frames, moves)):
        places = found.matching.motion(frame, found.leads[at]).places()
        shown = [ndimage.map_coordinates(one, places, order=1) for one in GRID + move]
        errors.append((shown - GRID)[INNER])
    return found, float(np.sqrt(np.mean(np.square(errors))))


def random_warps(pixels, width, count=16):
    """Of white noise, blurred by a σ of `width`."""
    white = np.random.default_rng(0).normal(size=(count, 2, SIDE, SIDE))
    fields = ndimage.gaussian_filter(white, (0, 0, width, width), mode="wrap")
    return pixels * fields / fields.std()


@pytest.mark.parametrize(("pixels", "width", "most"), [(0.5, 5, 0.2), (2, 16, 0.08)])
def test_fine_shimmer_and_wide_waves_are_found(pixels, width, most):
    found, error = error_of(random_warps(pixels, width))
    assert error < most
    assert found.shimmer == pytest.approx(pixels * 2**0.5, rel=0.25)


def test_frames_outside_the_sample_are_found_as_well():
    found, error = error_of(random_warps(2, 16, count=40))
    assert len(found.sample) < 30
    assert error < 0.08


def test_the_rows_motion_is_found_and_no_field_is_invented():
    rows = np.random.default_rng(0).normal(0, 6, (16, 2, SIDE, 1)) * [[[0.3]], [[1]]]
    found, error = error_of(ndimage.gaussian_filter1d(rows, 8, axis=2) + 0 * GRID, 0.03)
    assert error < 0.06
    assert found.prior.holds(ROWS)
    assert not found.prior.holds([Kind.FIELD])


def test_the_measured_warp_grows_smoothly_from_nothing():
    shimmers = [error_of(random_warps(one, 16), 0.1)[0].shimmer for one in (0, 0.1, 0.2, 0.4)]
    assert shimmers[0] == 0
    assert np.all(np.diff(shimmers) >= 0)
    assert shimmers[-1] == pytest.approx(0.4 * 2**0.5, rel=0.3)


def flashing(rng):
    cells = np.array([np.exp(-np.sum((GRID.T - at) ** 2, axis=-1) / 30) for at in (30, 56, 85)])
    return scene() + np.tensordot(2 * (rng.random((24, 3)) < 0.3), cells, 1)


CHANGES = {
    "noise": lambda rng: scene() + rng.normal(0, 0.3, (24, SIDE, SIDE)),
    "photons": lambda rng: rng.poisson(scene(), (24, SIDE, SIDE)),
    "blur": lambda rng: [ndimage.gaussian_filter(scene(), one) for one in rng.uniform(0, 2, 24)],
    "flicker": lambda rng: scene() * rng.uniform(0.6, 1.4, (24, 1, 1)),
    "flashes": flashing,
}


@pytest.mark.parametrize("change", CHANGES)
def test_what_does_not_move_is_not_taken_for_motion(change):
    found = registration_of(noisy(CHANGES[change](np.random.default_rng(0)), 0.02))
    assert found.shimmer < 0.03


def test_a_warp_that_is_insisted_on_is_tried_without_proof():
    frames = noisy([scene()] * 12, 0.05)
    assert not registration_of(frames).warps
    assert registration_of(frames, insisted=WARP).warps


@pytest.mark.parametrize("span", [3, 50])
def test_rough_angles_need_no_shifts(span):
    rng, angles = np.random.default_rng(0), np.linspace(-span / 2, span / 2, 21)
    wide = photo("grass", 2 * SIDE)
    frames = [turned(wide, one, 1, rng.normal(0, 4, 2))[56:-56, 56:-56] for one in angles]
    assert rough_angles(Frames.of(noisy(frames))) == pytest.approx(angles, abs=0.5)


def test_a_warp_has_no_rough_angle():
    frames = noisy([bent(scene(), one) for one in random_warps(3, 16)])
    assert not rough_angles(Frames.of(frames)).any()


def test_strips_find_a_jolt():
    jolt = 14 * (GRID[0] >= 60)
    frame = bent(scene(), np.array([0 * jolt, -jolt]))
    found = 2 * row_shifts(halve(noisy(frame)), halve(scene()))
    assert found[4:24] == pytest.approx(np.zeros((20, 2)), abs=1)
    assert found[36:52] == pytest.approx(np.tile([0, 14], (16, 1)), abs=1)


def test_a_reference_holds_only_what_both_halves_show():
    stripes = np.sin(GRID[0] / 2) * (GRID[1] < 56)
    first, second = references_of(list(noisy([stripes] * 2, 0.5)), 4, joined=False)
    assert np.std((first.picture - stripes)[:, :44]) < 0.45
    assert first.picture[:, 72:].std() < 0.1  # of noise of 0.5
    along = first.terms[1, :, :44], second.terms[1, :, :44]
    assert abs(np.corrcoef(np.reshape(along, (2, -1)))[0, 1]) < 0.15
    assert first.terms[1, :, :44].std() < 0.2 * first.terms[0, :, :44].std()


def test_the_modes_are_orthonormal():
    down, _ = Modes.resolved_by((400, 100), 8).shapes(1)
    assert down.T @ down / 400 == pytest.approx(np.eye(50), abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_solver_approaches_the_exact_answer(seed):
    rng, level = np.random.default_rng(seed), Level((48, 64), 2, 4)
    slopes = rng.normal(size=(5, 2, 6, 8))
    firmness = np.einsum("sayx,sbyx->yxab", slopes, slopes)
    pulls, deviations = rng.normal(size=(6, 2, 8)), rng.uniform(0, 0.3, level.modes.shape)
    basis = np.einsum("yi,xj,ab->yaxibj", level.basis.down, level.basis.across, np.eye(2))
    normal = np.einsum("yaxicj,yxab,ybxkdl->icjkdl", basis, firmness, basis).reshape(96, 96)
    exact = np.linalg.solve(
        normal + np.diag(deviations.ravel() ** -2), np.tensordot(pulls, basis, 3).ravel()
    )
    terms = np.float32([firmness[..., 0, 0], firmness[..., 0, 1], firmness[..., 1, 1]])
    equations = Equations(terms, np.float32(pulls), np.ones((6, 8)), 1)
    found = likeliest(equations, level.basis, np.float32(deviations), np.zeros((6, 2, 8), "f4"))[0]
    assert np.linalg.norm(found.ravel() - exact) < 0.2 * np.linalg.norm(exact)
