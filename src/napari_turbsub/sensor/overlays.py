"""A clock or a label that is burnt into the frames.

It has crisp, thin strokes that are steadier than any light: they have no noise, or they hold still
while the scene's own edges shimmer or shake.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import View, median_frame, smooth
from napari_turbsub.frames.passes import in_bands

from .gaps import filled

_FEWEST_FRAMES, _SMALLEST_SIDE = 5, 48
_WIDEST_STROKE = 15  # pixels
_CRISP = 0.7  # of an edge's height, which it climbs within three pixels
_CONTRAST, _OVER_NOISE = 0.1, 8  # of the scene's range, and times the pixels' median departure
_NOISELESS = 0.1  # of the departure of the pixels around
_STEADIER = 0.25  # of the scene's unrest, which is an edge's departure over its height
_LEAST_UNREST = 0.1  # the scene's; that is a shimmer of some 0.4 pixels
_FEWEST_PIXELS, _FEWEST_STROKES = 40, 3  # of a label; a saturated star or a wire has fewer
_LETTER_GAP = 1 / 16  # of the frame's shorter side
_MOST_SHARE = 0.15  # of the frame; more is the scene itself
_MARGIN = 3  # pixels, for compression's ringing
_FAINT_INK = 0.4  # of a line's height; letters that hardly stand out may reach so much further
_FADE = 2  # σ in pixels


@dataclass(frozen=True)
class Overlay:
    boxes: tuple[View, ...]
    size: tuple[int, ...]  # of the frames

    @property
    def mask(self) -> Array:
        mask = np.zeros(self.size, bool)
        for box in self.boxes:
            mask[box] = True
        return mask

    @property
    def share(self) -> Array:
        """1 on the label, fading to 0 around it."""
        return smooth(cv2.dilate(self.mask.view(np.uint8), _square(4 * _FADE + 1)), _FADE)

    @cached_property
    def inside(self) -> Array:
        """1 on the label, fading to 0 within the margins of its boxes."""
        inside = np.zeros(self.size, np.float32)
        for box in self.boxes:
            fade = max(min(side.stop - side.start for side in box) / 8, 1)
            own = np.zeros(self.size, np.uint8)
            own[box] = 1
            depth = cv2.distanceTransform(own, cv2.DIST_C, 3)
            inside = np.maximum(inside, np.minimum(depth / fade, 1))
        return inside

    def blanked(self, picture: Array) -> Array:
        """With no detail left wherever `share` is above 0."""
        wider = tuple(_widened(box, 5 * _FADE, self.size) for box in self.boxes)
        return smooth(Overlay(wider, self.size).cleared(picture), _FADE)

    def cleared(self, frame: Array) -> Array:
        """In float32, with the scene around each box continued across it."""
        frame = frame.astype(np.float32)
        for box in self.boxes:
            around = _widened(box, _MARGIN, self.size)
            known = np.ones(frame[around].shape[:2], bool)
            known[*(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, around))] = 0
            frame[around] = filled(frame[around], known)
        return frame


def find_overlay(sample: list[Array]) -> Overlay | None:
    """In grey frames that have not been moved."""
    size = sample[0].shape
    if len(sample) < _FEWEST_FRAMES or min(size) < _SMALLEST_SIDE:
        return None
    (usual,) = in_bands(lambda *bands: [median_frame(bands)], *sample)
    step, height = _range_within(usual, 3), _range_within(usual, 7)
    stroke = np.maximum(
        *(
            cv2.morphologyEx(usual, way, _square(_WIDEST_STROKE))
            for way in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT)
        )
    )
    least = _CONTRAST * float(np.ptp(cv2.blur(sample[0].astype(np.float32), (5, 5))))
    crisp = (step > _CRISP * height) & (stroke > _CRISP * height) & (step > least)
    del stroke, height  # of large frames, they take much memory
    if np.count_nonzero(crisp) < _FEWEST_PIXELS:
        return None

    (departure,) = in_bands(_usual_departure, usual, *sample)
    noise = float(np.median(departure[::4, ::4]))
    around = cv2.blur(departure, (7, 7))
    steady = departure < _NOISELESS * np.minimum(around, 2 * noise)
    edges = step > max(least / 2, _OVER_NOISE * noise)
    unrest = cv2.blur(departure * edges, (5, 5)) / (cv2.blur(step * edges, (5, 5)) + 1e-30)
    scenes = edges & (cv2.dilate(crisp.view(np.uint8), _square(7)) == 0)
    if scenes.any():
        by_noise = noise / step[scenes]
        theirs = np.median(np.sqrt(np.maximum(unrest[scenes] ** 2 - by_noise**2, 0)))
        if theirs > _LEAST_UNREST:
            steady |= edges & (unrest < _STEADIER * theirs)

    boxes = [_with_changing_digits(box, sample) for box in _labels(crisp & steady)]
    margins = [max(int(_FAINT_INK * (rows.stop - rows.start)), _MARGIN) for rows, _ in boxes]
    overlay = Overlay(tuple(map(partial(_widened, size=size), boxes, margins)), size)
    return overlay if boxes and overlay.mask.mean() < _MOST_SHARE else None


def _usual_departure(usual: Array, *sample: Array) -> list[Array]:
    return [median_frame([np.abs(frame - usual) for frame in sample])]


def _labels(strokes: Array) -> list[View]:
    """A box round each line of letters."""
    gap = int(_LETTER_GAP * min(strokes.shape)) | 1
    lines, _ = ndimage.label(cv2.dilate(strokes.view(np.uint8), np.ones((5, gap), np.uint8)))
    boxes = []
    for number, box in enumerate(ndimage.find_objects(lines * strokes), 1):
        own = strokes[box] & (lines[box] == number)
        crossed = np.count_nonzero(np.diff(own.astype(np.int8), prepend=0) > 0, axis=1).max()
        if own.sum() >= _FEWEST_PIXELS and crossed >= _FEWEST_STROKES:
            boxes.append(box)
    return boxes


def _with_changing_digits(box: View, sample: list[Array]) -> View:
    """Along its rows, for as far as single frames have strokes as strong as the steady ones."""
    rows, columns = box
    band = slice(max(rows.start - 1, 0), rows.stop + 1)
    steps = np.array([_range_within(frame[band].astype(np.float32), 2) for frame in sample])
    strongest = np.median(steps.max(axis=1), axis=0)
    inked = strongest > np.percentile(strongest[columns], 75) / 2
    inked[columns] = True
    reach = np.ones(rows.stop - rows.start, bool)
    runs, _ = ndimage.label(ndimage.binary_dilation(inked, reach))
    own = np.flatnonzero(inked & (runs == runs[columns.start]))
    return rows, slice(int(own[0]), int(own[-1]) + 1)


def _widened(box: View, margin: int, size: tuple[int, ...]) -> View:
    rows, columns = (
        slice(max(side.start - margin, 0), min(side.stop + margin, most))
        for side, most in zip(box, size)
    )
    return rows, columns


def _square(side: int) -> Array:
    return np.ones((side, side), np.uint8)


def _range_within(picture: Array, side: int) -> Array:
    return np.asarray(cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, _square(side)))
