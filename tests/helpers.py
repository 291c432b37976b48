"""Small scenes and independent measures for the tests."""

from functools import cache

import numpy as np
from scipy import ndimage
from skimage import data

import napari_turbsub as ts


def picture(size=96):
    return (data.camera()[60 : 60 + 2 * size : 2, 150 : 150 + 2 * size : 2] / 255).astype("f4")


@cache
def recording(recipe="road", n_frames=40, size=96):
    simulation = ts.simulate(picture(size), recipe, n_frames=n_frames, seed=3)
    simulation.frames.flags.writeable = False
    return simulation


def psnr(truth, image, border=6):
    inner = (slice(border, -border or None),) * 2
    return -10 * np.log10(np.mean((np.asarray(truth, float) - image)[inner] ** 2) + 1e-30)


def laplacian_norms(stack):
    return np.array([np.abs(ndimage.laplace(frame)[1:-1, 1:-1]).sum() for frame in stack])


class Stop(Exception):
    pass


def stop_at(wanted):
    def progress(stage, done, total):
        if stage.startswith(wanted):
            raise Stop

    return progress
