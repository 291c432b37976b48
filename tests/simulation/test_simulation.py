import numpy as np
import pytest
from helpers import picture

import napari_turbsub as ts
from napari_turbsub.simulation.recipes import warp_field


@pytest.mark.parametrize(
    ("recipe", "frames", "mild"), [("road", 100, 30), ("car", 80, 15), ("mild", 100, 100)]
)
def test_recipes_have_the_papers_counts(recipe, frames, mild):
    simulation = ts.simulate(picture(32), recipe)
    assert simulation.frames.shape == (frames, 32, 32)
    assert (simulation.strength < 1).sum() == mild


def test_the_seed_decides():
    first, again, other = (ts.simulate(picture(32), seed=seed).frames for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_warp_has_the_variance_of_shot_noise():
    rng = np.random.default_rng(0)
    fields = np.array([warp_field((200, 200), rng)[40:-40, 40:-40] for _ in range(60)])
    campbell = 1.6**2 * np.pi * (65 / 6) ** 2 / 250
    assert fields.var() == pytest.approx(campbell, rel=0.1)


def test_noise_is_drawn_apart_from_the_warp():
    simulation = ts.simulate(np.full((64, 64), 0.5), "noisy")
    sigma = simulation.frames.std(axis=(1, 2))
    np.testing.assert_allclose(np.sort(sigma), [0.05] * 30 + [0.15] * 70, rtol=0.06)
    assert 2 < ((sigma < 0.1) & (simulation.strength < 1)).sum() < 20
