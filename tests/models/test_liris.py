import numpy as np
import pytest
from helpers import Stop, psnr, recording, stop_at

import napari_turbsub as ts
from napari_turbsub.models import liris
from napari_turbsub.models.rpca import low_rank


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_low_rank_matrix_is_recovered(seed):
    rng = np.random.default_rng(seed)
    planted = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 900))
    planted += 5
    sparse = (rng.random(planted.shape) < 0.05) * rng.uniform(-20, 20, planted.shape)
    found = low_rank((planted + sparse).astype("f4"))
    assert np.linalg.norm(found - planted) < 2e-3 * np.linalg.norm(planted)


def test_a_small_planet_is_not_taken_for_the_sparse_part():
    stack = np.zeros((6, 60, 60), "f4")
    stack[:, 28:32, 28:32] = 1
    np.testing.assert_allclose(low_rank(stack), stack, atol=2e-3)


def test_gains_on_the_car_recipe_and_repeats():
    simulation = recording("car", 80)
    result = ts.liris(simulation.frames)
    mean = simulation.frames.mean(axis=0)
    assert psnr(simulation.truth, result.image) > psnr(simulation.truth, mean) + 3
    assert result.energy[-1] == result.energy.min()
    again = ts.liris(simulation.frames, **result.parameters)
    np.testing.assert_array_equal(again.image, result.image)


def test_colour_with_a_dark_offset():
    frames = recording().frames
    grey = ts.liris(frames)
    colour = ts.liris(np.repeat(frames[..., None], 3, axis=-1) * 100 + 5000)
    np.testing.assert_array_equal(colour.selected, grey.selected)
    assert psnr(grey.image, (colour.image[..., 1] - 5000) / 100) > 40


@pytest.mark.parametrize(("frames", "said"), [(16, "shortlist of 16"), (1, "used IRIS")])
def test_past_its_budget_it_says_so(monkeypatch, frames, said):
    simulation = recording()
    monkeypatch.setattr(liris, "MEMORY_BUDGET", liris.BYTES_PER_VALUE * 96 * 96 * frames)
    result = ts.liris(simulation.frames)
    assert said in result.notes[0]
    assert np.all(simulation.strength[result.selected] < 1)
    assert len(result.scores["energy"]) == 40


def test_it_can_be_cancelled_while_decomposing():
    with pytest.raises(Stop):
        ts.liris(recording().frames, progress=stop_at("Finding the low-rank"))
