"""No ordinary recording may come out worse than its plain mean. benchmarks/ runs more of them."""

import numpy as np
import pytest

import napari_turbsub as ts
from benchmarks.hazards import instruments
from benchmarks.hazards.calcium import calcium
from benchmarks.hazards.cameras import CAMERAS
from benchmarks.hazards.common import COMMON
from benchmarks.hazards.kit import decibels, verdict

# Those that have misled it before. The rest are slow, and run only in benchmarks/.
KINDS = "thermal blinking scattered_blinking deep_sky dimming_cells cut mosaic double_star"
KINDS += " night_lamps electron_movie"
INSTRUMENTS = [getattr(instruments, name) for name in KINDS.split()]


@pytest.mark.parametrize("make", [*COMMON, *CAMERAS, *INSTRUMENTS], ids=lambda make: make.__name__)
def test_a_misleading_recording(make):
    made = make(np.random.default_rng(1))
    passed, figures = verdict(made, ts.restore(made.frames))
    assert passed, figures


@pytest.mark.parametrize("photons", [3, 0.5])
def test_a_calcium_movie_is_as_good_as_a_motionless_one(photons):
    made = calcium(np.random.default_rng(0), size=192, count=200, photons=photons)
    result = ts.restore(made.frames)
    assert (len(result.selected), result.spoiled) == (200, {})
    assert (result.scores["gain"] == 1).all()
    assert decibels(made.truth, result.image) > decibels(made.truth, made.ideal) - 1
    assert result.image.mean() == pytest.approx(made.truth.mean(), rel=0.01)
