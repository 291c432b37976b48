"""The picture so far, and compiling ahead."""

import numpy as np
from helpers import psnr, recording

import napari_turbsub as ts
from napari_turbsub import progress
from napari_turbsub.pipeline import first_picture, warming


def test_the_picture_so_far_improves(monkeypatch):
    monkeypatch.setattr(first_picture, "_LONG", 0)
    monkeypatch.setattr(progress, "_GLIMPSE_SECONDS", 0)
    made, pictures = recording(), []
    with progress.glimpsing(pictures.append):
        first_picture.show_first_picture(made.frames, {}, None)
        frame, quick = pictures
        result = ts.restore(made.frames)
    assert psnr(made.truth, frame) < psnr(made.truth, quick) < psnr(made.truth, pictures[-1])
    np.testing.assert_array_equal(result.image, ts.restore(made.frames).image)


def test_the_dock_shows_it_and_cancel_still_adds_nothing(
    viewer, widget, press, gated, qtbot, monkeypatch
):
    monkeypatch.setattr(first_picture, "_LONG", 0)
    viewer.add_image(gated, contrast_limits=(0, 1))
    gated.gate.set()
    shown = first_picture.show_first_picture

    def and_then_wait(*arguments):
        shown(*arguments)
        gated.gate.clear()

    monkeypatch.setattr("napari_turbsub.viewer.widgets.restore.show_first_picture", and_then_wait)
    press(widget, wait=False)
    qtbot.waitUntil(lambda: widget.glimpse.isVisible() and not gated.gate.is_set(), timeout=60_000)
    assert widget.glimpse.pixmap().height() > 100
    press(widget, widget.task.cancel_button, wait=False)
    gated.gate.set()
    qtbot.waitUntil(lambda: not widget.glimpse.isVisible(), timeout=60_000)
    assert len(viewer.layers) == 1


def test_opening_the_dock_compiles_the_kernels(warm_up, widget):
    warm_up.assert_called_once()
    warming.warm_up_soon().join()
    from napari_turbsub.frames.separable import _correlate

    assert {str(one[1].dtype) for one in _correlate.signatures} == {"uint8", "uint16", "float32"}
