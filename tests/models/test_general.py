import re
from pathlib import Path

import numpy as np
import pytest
from helpers import recording

import napari_turbsub as ts


def test_the_guide_runs_and_its_model_wins():
    guide = (Path(__file__).parents[2] / "docs" / "custom-models.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", guide, re.S)[1], names)
    assert names["errors"][0] < 0.7 * names["errors"][1]
    assert np.all(np.diff(names["robust"].energy) <= 1e-3)


def test_its_default_terms_are_those_of_iris():
    frames = recording().frames
    result = ts.solve(frames, quality_weight=8, size_reward=lambda n: 25 * (1 - np.exp(-0.1 * n)))
    expected = ts.iris(frames, 8, 25, presmooth=0)
    np.testing.assert_array_equal(result.selected, expected.selected)
    np.testing.assert_allclose(result.energy, expected.energy, rtol=1e-4)


@pytest.mark.parametrize("term", ["fidelity", "quality", "image_step", "size_reward", "penalty"])
def test_a_faulty_term_is_named(term):
    with pytest.raises(ValueError, match=term):
        ts.solve(recording().frames, **{term: lambda *_: np.nan})
