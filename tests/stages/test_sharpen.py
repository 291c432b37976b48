import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage
from skimage import data

import napari_turbsub as ts

PHOTOS = {"camera": data.camera(), "coins": data.coins(), "astronaut": data.astronaut()[:256]}


@pytest.mark.parametrize("name", PHOTOS)
def test_gains_on_a_blurred_photo_and_spares_a_sharp_one(name):
    photo = PHOTOS[name] / 255
    blurred = ndimage.gaussian_filter(photo, 1.5, axes=(0, 1))
    assert psnr(photo, ts.sharpen(blurred), 0) > psnr(photo, blurred, 0) + 2
    assert np.mean((ts.sharpen(photo) - photo) ** 2) < 10**-3.5


def test_a_given_blur_is_used_and_the_units_stay():
    photo = PHOTOS["camera"]
    blurred = ndimage.gaussian_filter(photo, 2)
    right, wrong = (ts.sharpen(blurred, sigma) for sigma in (2, 0.5))
    assert psnr(photo, right) > psnr(photo, wrong) + 1
    assert right.dtype == np.float32
    assert right.min() >= 0
    assert right.mean() == pytest.approx(blurred.mean(), rel=1e-3)


@pytest.mark.parametrize("image", [np.full((30, 30), 3.0), np.arange(4.0).reshape(2, 2)])
def test_pictures_with_nothing_to_measure_come_back_unchanged(image):
    np.testing.assert_allclose(ts.sharpen(image), image)


def test_a_stack_is_refused():
    with pytest.raises(ValueError, match="one grey or colour picture"):
        ts.sharpen(np.zeros((5, 20, 20)))
