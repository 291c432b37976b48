"""Choosing a hypothesis of how the scene moved, on a sample of small frames.

They are: nothing moved; the scene moved, starting from the mean or from one frame; and the scene
moved behind a pattern that is fixed to the sensor. A bolder one wins only by explaining the frames
clearly better.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.batches import in_batches
from napari_turbsub.frames.filters import halve, local_mean

from .correlation import WINDOW
from .false_locks import LEAST_EXPLAINED, has_dark_sky, is_outvoted, lines_up_flashes, only_passes
from .layers import (
    Layers,
    passband,
    residual_coherence,
    without_background,
)
from .peaks import best_peaks, doubtful, shows_scene
from .template import Match, Template, Whitened

_CONTEST_PIXELS = 2**14  # larger frames are halved once more while the hypotheses compete
_SHORTEST_HALVED = 64  # pixels
_MOST_ROUNDS = 5
_SMALL_MOTION = 1.2  # pixels rms; one round finds so little
_SETTLED = 0.1  # pixels rms
_FEWEST_FOR_PATTERN = 6  # frames
_CLEAR_GAIN = 0.02  # log ratio of residual variances
_GAIN_BY_CHANCE = 80  # the same, times the independent values in a frame; twice what noise gives
_NOTABLE_PATTERN = 0.15  # the same ratio; a fainter pattern misleads no later stage
_COHERENT = 0.03  # of the residual; with less, no pattern is worth fitting
_OUTWEIGHS = 2  # times the residual's energy, of the whitened scene
_GOOD_SEED = 0.8  # of the best seed's agreement with other frames


@dataclass(frozen=True)
class Hypothesis:
    template: Template
    own_shifts: Array  # where each frame of the sample went into the template, or NaN
    moves: bool
    has_scene: bool


def best_hypothesis(sample: list[Array], typical: Array) -> Hypothesis:
    """`typical` marks the frames that were not picked for their detail."""
    halved = sample[0].size > _CONTEST_PIXELS and min(sample[0].shape) > _SHORTEST_HALVED
    frames = _details(sample)
    coarse = _details(halve(np.array(sample))) if halved else frames
    still = _still(coarse)
    best = _contest(coarse, still, typical, has_dark_sky(sample))
    moves = best is not still
    if halved:
        pattern = None if best.template.pattern is None else np.median(frames, axis=0)
        best = Layers.fitted(frames, 2 * best.shifts, best.members, pattern)
        if pattern is not None:
            best = _settled(frames, best, 0)
    return Hypothesis(best.template, _own_shifts(best), moves, moves or best.has_scene)


def hypothesis_near(sample: list[Array], shifts: Array) -> Hypothesis:
    """For shifts that are nearly right. It settles on whatever in the scene holds still."""
    frames = _details(sample)
    layers = Layers.fitted(frames, shifts, np.ones(len(frames), bool))
    best = _settled(frames, layers, 0)
    return Hypothesis(best.template, _own_shifts(best), True, best.has_scene)


def shows_pattern(sample: list[Array], shifts: Array) -> bool:
    """Whether much stays on the sensor while the scene moves by these shifts."""
    frames, members = _details(sample), np.ones(len(sample), bool)
    if len(frames) < _FEWEST_FOR_PATTERN or residual_coherence(frames, shifts) < _COHERENT:
        return False
    plain = Layers.fitted(frames, shifts, members)
    behind = Layers.fitted(frames, shifts, members, np.zeros_like(frames[0]))
    return behind.gain_over(plain) > max(_clear_gain(frames[0].shape), _NOTABLE_PATTERN)


def judged_by_others(sample: list[Array], own: Array, theirs: Array) -> tuple[bool, bool]:
    """Whether frames that seemed still go by the other planes' shifts, and then show a scene.

    They do unless their `own` shifts explain them clearly better.
    """
    frames, members = _details(sample), np.ones(len(sample), bool)
    clear_gain = _clear_gain(frames[0].shape)
    alone, along = (Layers.fitted(frames, shifts, members) for shifts in (own, theirs))
    if alone.gain_over(along) <= clear_gain:
        return True, along.has_scene
    if len(frames) < _FEWEST_FOR_PATTERN:
        return False, True
    # What seemed a still scene may be the sensor's pattern, with a faint scene behind it.
    behind = Layers.fitted(frames, theirs, members, np.median(frames, axis=0))
    return behind.gain_over(alone) > 0, True


def _details(sample: Sequence[Array] | Array) -> Array:
    return without_background(np.asarray(sample, np.float32))


def _clear_gain(size: tuple[int, ...]) -> float:
    independent_values = float(np.sum(passband(size) ** 2))
    return max(_CLEAR_GAIN, _GAIN_BY_CHANCE / independent_values)


def _still(frames: Array) -> Layers:
    return Layers.fitted(frames, np.zeros((len(frames), 2)), np.ones(len(frames), bool))


def _contest(frames: Array, still: Layers, typical: Array, dark_sky: bool) -> Layers:
    clear_gain = _clear_gain(frames[0].shape)
    best = _improved(frames, still, anchored=True)
    if np.hypot(*best.shifts.std(axis=0)) > _SMALL_MOTION:
        best = _settled(frames, best, clear_gain)
    if best.gain_over(still) <= clear_gain or lines_up_flashes(frames, best, still, dark_sky):
        best = still
    for with_pattern in (False, True):
        if with_pattern and not _may_have_pattern(frames, best.shifts):
            continue
        if not with_pattern and _is_beyond_doubt(frames, best):
            continue
        pattern = np.median(frames, axis=0) if with_pattern else None
        bold = _seeded(frames, still, pattern)
        if bold.gain_over(best) > 0:
            bold = _settled(frames, bold, clear_gain)
        # With a pattern, few frames can be made to agree on their noise.
        needed = clear_gain * (1 + with_pattern * _FEWEST_FOR_PATTERN / len(frames))
        if bold.gain_over(best) <= needed or bold.share_explained(best) < LEAST_EXPLAINED:
            continue
        if only_passes(frames, bold, typical, dark_sky):
            continue
        if not dark_sky and is_outvoted(frames, bold, best):
            continue
        if lines_up_flashes(frames, bold, still, dark_sky):
            continue
        plain = Layers.fitted(frames, bold.shifts, bold.members) if with_pattern else bold
        best = bold if bold.gain_over(plain) > clear_gain else plain
    return best


def _is_beyond_doubt(frames: Array, layers: Layers) -> bool:
    """Whether the scene explains nearly all of every frame, and fits in no other place."""
    template = layers.template
    if not layers.members.all() or np.mean(template.scene**2 / template.variance) < _OUTWEIGHS:
        return False
    middle = [len(frames) // 2]
    (match,) = template.matches(template.whitened(frames[middle]), layers.shifts[middle])
    return len(match.peaks) == 1


def _may_have_pattern(frames: Array, shifts: Array) -> bool:
    """A pattern can pin the shifts, but it shows once they are large."""
    if len(frames) < _FEWEST_FOR_PATTERN:
        return False
    spread = np.hypot(*np.median(np.abs(shifts - np.median(shifts, axis=0)), axis=0))
    return bool(spread < _SMALL_MOTION or residual_coherence(frames, shifts) >= _COHERENT)


def _settled(frames: Array, layers: Layers, clear_gain: float) -> Layers:
    """Improve the layers for as long as they still move and gain."""
    for _ in range(_MOST_ROUNDS):
        before, layers = layers, _improved(frames, layers)
        moved = np.std((layers.shifts - before.shifts)[layers.members], axis=0)
        if np.hypot(*moved) < _SETTLED or layers.gain_over(before) < clear_gain / 2:
            break
    return layers


def _own_shifts(layers: Layers) -> Array:
    return np.where(layers.members[:, None], layers.shifts, np.nan)


def _whitened(template: Template, frames: Array) -> Whitened:
    batches = in_batches(template.whitened, frames)
    return Whitened(*map(np.concatenate, zip(*((one.pictures, one.spectra) for one in batches))))


def _matches(template: Template, frames: Whitened, *shifts: Array) -> list[Match]:
    def matched(pictures: Array, spectra: Array, *own: Array) -> list[Match]:
        return template.matches(Whitened(pictures, spectra), *own)

    return list(chain(*in_batches(matched, frames.pictures, frames.spectra, *shifts)))


def _improved(frames: Array, layers: Layers, anchored: bool = False) -> Layers:
    whitened = _whitened(layers.template, frames)
    return _refitted(frames, whitened, layers.template, _own_shifts(layers), anchored)


def _refitted(
    frames: Array,
    whitened: Whitened,
    template: Template,
    own_shifts: Array,
    anchored: bool = False,
) -> Layers:
    matches = _matches(template, whitened, own_shifts)
    members = shows_scene(matches)
    peaks = best_peaks(matches, members, anchored)
    if len(again := doubtful(matches, peaks)):
        redone = _matches(template, whitened[again], own_shifts[again], peaks[again])
        for at, match in zip(again, redone):
            matches[at] = match
    shifts = np.array([match.shift for match in matches])
    centre = np.median(shifts[members], axis=0).round()
    return Layers.fitted(frames, shifts - centre, members, template.pattern)


def _seeded(frames: Array, still: Layers, pattern: Array | None) -> Layers:
    """Start from one frame that others bear out, as the mean of a fast drift is blank."""
    base = replace(still.template, pattern=pattern, count=np.ones_like(still.scene))
    whitened = _whitened(base, frames)

    def template_of(at: int) -> Template:
        scene = whitened.pictures[at]
        quiet = np.sort(some := local_mean(scene**2, WINDOW)[::4, ::4].ravel())[len(some) // 4]
        noise = max(quiet / 2, 1e-3 * scene.var())
        return replace(base, scene=scene, variance=np.full_like(scene, noise))

    def agreement(at: int) -> float:
        """With a neighbour, and with a far frame, which favours the scene that most frames show."""
        others = whitened[[at - 1, at - len(frames) // 2]]
        return float(template_of(at).best_heights(others).sum())

    heights = np.array(in_parallel(agreement, range(len(frames)))).clip(0)
    good = np.flatnonzero(heights >= _GOOD_SEED * heights.max())
    seed = template_of(good[len(good) // 2])
    return _refitted(frames, whitened, seed, np.full((len(frames), 2), np.nan))
