"""Trying the flows on a few frames, and measuring how the frames differ.

Each frame is split into the black and the white squares of a chessboard. The two show the same
scene with independent noise, so what is fitted on one can be judged on the other.
"""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import View, cut_out, halve, local_mean, shifted, smooth

from .flow import Flow, inverse, warp
from .reference import Reference, summands
from .stiff_flow import NARROW, WIDE, StiffFlow, broad_band

_WIDTH = 5  # pixels at half size, of the local fits
_FINE, _COARSE = (0.5, 1), (2, 4)  # bands between two σ, in pixels at half size
_OVER_COARSE = 2  # times the coarse band's variance; blur changes the fine band far more than that
_UNSTEADY_VOTE = 0.01  # a scene that changes everywhere must still be judged somewhere
_SMALL_SQUARE, _LARGE_SQUARE = 5, 12  # pixels at half size: wider than noise, and than a flash
_GAP = 0.2  # of the height of a wave that marks the squares
_FEWEST_TO_SPLIT = 8  # frames
_MARGIN = 4  # pixels at half size, where a flow has too little to go by


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float

    @classmethod
    def mean_of(cls, values: Array) -> "Estimate":
        spread = values.std(ddof=1) if len(values) > 1 else 0.0
        return cls(float(values.mean()), float(spread / np.sqrt(len(values))))


@dataclass(frozen=True)
class Trial:
    stiff_gain: Estimate  # the share of the mismatch that each flow removes
    supple_gain: Estimate
    gain_elsewhere: Estimate  # the stiff flow's, at other places than it was fitted to
    stiff_window: float  # the one that did better there
    sharpness_variance: Estimate  # of fine detail's contrast, beyond what brightness explains
    warp: float  # pixels rms that the frames move by, under the better flow


def chessboard_pair(frame: Array, shift: Array, view: View) -> Array:
    """Two half-size pictures of this part of the scene, each from every other pixel."""
    whole = np.round(shift).astype(int)
    part = cut_out(frame, view, whole).astype(np.float32)
    level = part.mean()
    part -= level
    both = halve(part)
    part[::2, 1::2] *= -1
    part[1::2, ::2] *= -1
    difference = halve(part)
    difference[[0, -1]] = difference[:, [0, -1]] = 0  # the border repeats one colour of square
    return np.array(
        [shifted(both + level + sign * difference, (shift - whole) / 2) for sign in (1, -1)]
    )


def run_trial(pairs: list[Array], steady: Array) -> Trial:
    """`steady` is 1 where the scene neither is hidden nor changes, and 0 elsewhere."""
    # The reference comes from other frames than those that are tried against it.
    order = np.random.default_rng(0).permutation(len(pairs))  # frames may alternate
    pictures = [pairs[at].mean(axis=0) for at in order[::2]]
    tried = [pairs[at] for at in order[1::2]]
    if len(pairs) < _FEWEST_TO_SPLIT:  # a frame's own share then counts against any flow
        pictures, tried = [pair.mean(axis=0) for pair in pairs], pairs
    sums = np.sum([summands(one, np.zeros(2), None) for one in pictures], axis=0)
    reference = Reference.from_sums(sums[0], sums[1], sums[2], len(pictures))
    scene = broad_band(reference.picture)
    energy = local_mean(scene**2, _WIDTH)
    faint = np.float32(1e-4 * energy.mean() + 1e-30)
    energy += faint

    def mismatch(half: Array, flow: Array | None = None) -> Array:
        """What is left after fitting the contrast locally, as activity changes only that.

        The scene is warped and not the frame, whose noise would be smoothed away.
        """
        expected = scene if flow is None else warp(scene, inverse(flow))
        error = broad_band(half) - expected
        fitted = local_mean(error * expected, _WIDTH) ** 2 / (
            local_mean(expected**2, _WIDTH) + faint
        )
        return np.asarray(np.abs(local_mean(error**2, _WIDTH) - fitted))

    before = np.array(in_parallel(mismatch, [pair[1] for pair in tried]))
    usual = before.mean(axis=0) + 1e-4 * energy
    # Every detailed place has one vote, however bright.
    votes = np.zeros_like(energy)
    inner = (slice(_MARGIN, -_MARGIN),) * 2 if min(energy.shape) > 4 * _MARGIN else ...
    votes[inner] = ((steady + _UNSTEADY_VOTE) * (energy / (energy + usual)) ** 2)[inner]
    votes /= votes.sum() + 1e-30

    def gain(finder: Flow | StiffFlow, votes: Array) -> tuple[Estimate, list[Array]]:
        flows = in_parallel(finder, [pair[0] for pair in tried])
        after = in_parallel(mismatch, [pair[1] for pair in tried], flows)
        shares = np.sum((before - after) * (votes / usual), axis=(1, 2)) / (votes.sum() + 1e-30)
        return Estimate.mean_of(shares), flows

    stiff_gain, stiff_flows = gain(StiffFlow(reference, NARROW), votes)
    supple_gain, supple_flows = gain(Flow(reference), votes)
    # Flashes are in both pictures of a frame, and a flow can always bend one toward the scene.
    fitted, judged = _chessboard(scene.shape, _LARGE_SQUARE)
    elsewhere = {
        window: gain(StiffFlow(reference, window, fitted), votes * judged)[0]
        for window in (NARROW, WIDE)
    }
    stiff_window = max(elsewhere, key=lambda window: elsewhere[window].value)

    best = supple_flows if supple_gain.value > stiff_gain.value else stiff_flows
    moves = np.sum(np.var(best, axis=0), axis=-1)
    registered = np.array(
        in_parallel(lambda pair, flow: warp(pair.mean(axis=0), flow), tried, best)
    )
    return Trial(
        stiff_gain,
        supple_gain,
        elsewhere[stiff_window],
        stiff_window,
        _sharpness_variance(registered, votes),
        2 * float(np.sum(votes * moves)) ** 0.5,
    )


def _sharpness_variance(pictures: Array, votes: Array) -> Estimate:
    """Blur changes a frame's contrast alike at neighbouring places, and noise does not."""

    def covariances(band: tuple[float, float]) -> tuple[Array, Array]:
        """For each frame; and what noise alone would give."""
        details = np.array([smooth(one, band[0]) - smooth(one, band[1]) for one in pictures])
        one, other = (
            _contrasts(details, squares) for squares in _chessboard(votes.shape, _SMALL_SQUARE)
        )
        noise = (one - other) / np.sqrt(2)
        by_chance = np.sum(noise * np.roll(noise, 1, axis=0) * votes, axis=(1, 2))
        return np.sum(one * other * votes, axis=(1, 2)), by_chance

    fine, coarse = np.array(in_parallel(covariances, (_FINE, _COARSE)))
    measured, by_chance = map(Estimate.mean_of, fine - _OVER_COARSE * coarse)
    # Frames that really differ scatter widely, and yet leave no doubt that they differ.
    return Estimate(measured.value, min(measured.error, 2 * by_chance.error))


def _contrasts(details: Array, squares: Array) -> Array:
    """How much more of their mean's detail each picture has on these squares, near each place."""
    scene, width = details.mean(axis=0), 2 * _WIDTH + 1
    weight = scene * squares
    energy = np.abs(local_mean(scene * weight, width)) + np.float32(1e-30)
    contrasts = np.array([local_mean(one * weight, width) / energy for one in details]).clip(0, 2)
    return np.asarray(contrasts - contrasts.mean(axis=0))


def _chessboard(size: tuple[int, ...], square: int) -> tuple[Array, Array]:
    """Masks of the white and of the black squares, with gaps between them."""
    rows, columns = (np.sin(np.pi * (np.arange(side) + 0.5) / square) for side in size)
    waves = np.outer(rows, columns)
    return waves > _GAP, waves < -_GAP
