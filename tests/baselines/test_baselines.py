import numpy as np
import pytest
from helpers import picture, psnr, recording
from scipy import ndimage

import napari_turbsub as ts
from napari_turbsub.baselines import centroid, ndl, sgl
from napari_turbsub.baselines._sgl import sobolev_sharpened

ROAD = recording("road", 60, 128)


def gain(image):
    return psnr(ROAD.truth, image) - psnr(ROAD.truth, ROAD.frames.mean(axis=0))


def test_centroid_beats_the_mean():
    assert gain(centroid(ROAD.frames)) > 1


def test_ndl_beats_the_mean_and_gains_from_our_subset_and_reference():
    ours = ts.iris(ROAD.frames)
    alone = gain(ndl(ROAD.frames))
    assert alone > 0.5
    assert gain(ndl(ROAD.frames[ours.selected], ours.image)) > alone + 1


def test_sobolev_flow_doubles_the_gradient_energy():
    blurred = ndimage.gaussian_filter(picture(), 1)
    sharp = sobolev_sharpened(blurred)
    before, after = (sum(np.sum(np.diff(u, axis=a) ** 2) for a in (0, 1)) for u in (blurred, sharp))
    assert after / before == pytest.approx(2, rel=0.02)
    assert sharp.mean() == pytest.approx(blurred.mean())


def test_sgl_is_sharper_than_the_mean_and_truer_than_a_severe_frame():
    image = sgl(ROAD.frames)
    assert np.abs(np.diff(image)).mean() > np.abs(np.diff(ROAD.frames.mean(axis=0))).mean()
    assert gain(image) > gain(ROAD.frames[ROAD.strength.argmax()]) + 1


@pytest.mark.parametrize("method", [centroid, sgl, ndl])
def test_colour_bytes_come_back_in_their_units(method):
    stack = (ROAD.frames[:8, :40, :50, None] * [250, 120, 60]).astype("u1")
    image = method(stack)
    assert (image.shape, image.dtype) == ((40, 50, 3), np.float32)
    np.testing.assert_allclose(image.mean(axis=(0, 1)), stack.mean(axis=(0, 1, 2)), rtol=0.06)


def test_a_reference_of_another_shape_is_refused():
    with pytest.raises(ValueError, match="reference has shape"):
        ndl(ROAD.frames, np.zeros((5, 5)))
