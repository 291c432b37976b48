"""One estimate of a picture's blur, from all that the picture and its frames show.

Small regressions lead from those cues to the blur. `python -m benchmarks.blurs.fit` fits them on
random recordings, so that sharpening gains most and seldom harms.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import detailed_parts, noise_level

from .blur import LEAST_VISIBLE, Blur
from .outlines import outline_cues, usual_slope
from .seeing import Seeing
from .tiles import RINGS, VISIBLE, Tiles, finest_period, in_bands, power_at

WEIGHTS = Path(__file__).with_name("blur_weights.npz")
ANSWERS = 7
SMALLEST_MEASURED = 24  # pixels on a side
# Some cues grow with the picture's size, so a large one is judged in parts like those fitted on.
_LARGEST_FITTED, _PART_SIDE, _MOST_PARTS = 320, 192, 6
_FARTHEST = 4  # standard deviations; a cue beyond what was fitted on says no more than that
_SURE_HALO, _CLEAR_HALO = 1.6, 0.06  # times the regressions' scatter; and a halo
_BOLDNESS, _USUAL_DOUBT = 2.0, 0.1  # times the doubt beyond so many pixels
_LEAST_POWER = (VISIBLE / 30) ** 2  # for a picture of unit range


@dataclass(frozen=True)
class Cues:
    of_picture: Array
    of_frames: Array | None
    # The regressions put a factor on each of these.
    jitter: float  # square pixels
    finest: float  # pixels
    noise: float  # rms, over the picture's standard deviation

    @classmethod
    def of(cls, picture: Array, seeing: Seeing | None = None) -> list[Self]:
        """For each judged part of a grey picture that is not flat."""
        span = float(np.ptp(picture))
        unit = ((picture - picture.mean(dtype=float)) / span).astype(np.float32)
        is_whole = max(unit.shape) <= _LARGEST_FITTED
        parts = [unit] if is_whole else detailed_parts(unit, _PART_SIDE, _MOST_PARTS)
        spread = float(unit.std())
        return [cls._of_part(part, seeing, span, spread) for part in parts]

    @classmethod
    def _of_part(cls, part: Array, seeing: Seeing | None, span: float, spread: float) -> Self:
        slope, power = usual_slope(part), Tiles.of(part).spectrum(part)
        white = np.full(len(RINGS), min(noise_level(part) ** 2, power[-1]))
        spectra = np.log((np.append(in_bands(power), white[0]) + _LEAST_POWER) / slope**2)
        outlines = outline_cues(part / np.float32(slope))
        of_frames, jitter, noise = None, 0.0, white
        if seeing is not None:
            power, noise = seeing.picture / span**2, seeing.noise / span**2
            least = _LEAST_POWER * span**2
            of_frames, jitter = seeing.cues(least), seeing.jitter(least)
        finest = finest_period(power, noise, 1)
        of_picture = np.concatenate([spectra, outlines, [np.log(slope)]])
        return cls(of_picture, of_frames, jitter, finest, power_at(finest, noise) ** 0.5 / spread)


def estimated_blur(picture: Array, seeing: Seeing | None = None) -> Blur:
    """Of a grey picture. Without its `seeing`, the picture alone must tell."""
    if min(picture.shape) < SMALLEST_MEASURED or not np.ptp(picture):
        return Blur()
    weights, blurs = _weights(), []
    for cues in Cues.of(picture, seeing):
        of_frames = weights["frames_mean"] if cues.of_frames is None else cues.of_frames
        answers = regressed(np, weights, cues.of_picture, of_frames, float(seeing is not None))
        blurs.append(as_blur(np, answers[:, 0], cues.jitter, cues.finest, cues.noise))
    blur = _for_real_optics(
        Blur(*np.median(blurs, axis=(0, 2)).tolist()), float(np.array(blurs)[:, 1].std())
    )
    # A regression never quite answers 0, and a sharp scene is to be left as it is.
    share = float(np.interp(blur.sigma, (LEAST_VISIBLE * 2 / 3, LEAST_VISIBLE), (0, 1)))
    return blur.with_sigma(share * blur.sigma)


def _for_real_optics(blur: Blur, halo_scatter: float) -> Blur:
    """Two corrections that real recordings call for, and the simulated ones do not.

    A faint halo on which the regressions disagree is the scene's own. And under a clear one, what
    they leave in doubt is a wider core: real lenses, shutters and encoders all add to it.
    """
    halo = blur.halo**3 / (blur.halo**2 + (_SURE_HALO * halo_scatter) ** 2 + 1e-12)
    is_seeing = halo**2 / (halo**2 + _CLEAR_HALO**2)
    wider = _BOLDNESS * max(blur.doubt - _USUAL_DOUBT, 0) * is_seeing
    return replace(blur, core=blur.core + wider, halo=halo)


@cache
def _weights() -> dict[str, Array]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(float) for name in stored}


def regressed(xp: Any, weights: Any, of_picture: Any, of_frames: Any, has_frames: Any) -> Any:
    """(regressions, pictures, answers). `xp` is NumPy, or PyTorch while they are fitted."""

    def standard(name: str, cues: Any) -> Any:
        usual, spread = weights[f"{name}_mean"], weights[f"{name}_spread"]
        return xp.atleast_2d(xp.clip((cues - usual) / spread, -_FARTHEST, _FARTHEST))

    def layer(name: str, given: Any) -> Any:
        sums = given @ weights[name] + weights[f"{name}_bias"]
        return sums * (1 + xp.tanh(sums / 2)) / 2

    picture = layer("picture", standard("picture", of_picture))
    frames = layer("frames", standard("frames", of_frames)) * has_frames
    both = layer("both", xp.concatenate([picture, frames], -1))
    return (both + layer("more", both)) @ weights["answers"] + weights["answers_bias"]


def as_blur(xp: Any, answers: Any, jitter: Any, finest: Any, noise: Any) -> tuple[Any, ...]:
    """The fields of a `Blur`, each within its bounds."""
    core, halo, width, doubt, *factors = (answers[..., at] for at in range(ANSWERS))
    core, halo = (xp.log1p(xp.exp(xp.clip(one, -20, 20))) for one in (core, halo))
    by_jitter, finer, noisier = (xp.tanh(one / 2) for one in factors)
    return (
        xp.sqrt(core / 2 * (1 + core / 2) + (1 + by_jitter) * jitter),
        xp.tanh(halo / 4),
        5 * xp.exp(1.8 * xp.tanh(width / 2)),
        finest * xp.exp(finer),
        noise * (1 + noisier),
        xp.exp(xp.clip(doubt, -5, 2)),
    )
