"""Seeded recordings with a known truth."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from skimage.util import img_as_float32

from napari_turbsub.checks import one_of, whole_number
from napari_turbsub.frames import Array, as_picture
from napari_turbsub.progress import Progress, report

from .recipes import RECIPES


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated recording.

    Attributes
    ----------
    frames
        The stack, time first.
    truth
        The undisturbed scene, in the frames' units, at their median place and brightness.
    strength
        How strongly each frame was disturbed. In the paper's recipes and "hot_air" this scales the
        warp. In the others it is the blur's σ in pixels.
    """

    frames: Array
    truth: Array
    strength: Array


def simulate(
    image: ArrayLike | None = None,
    recipe: str = "road",
    *,
    n_frames: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Simulation:
    """Make a disturbed recording of a picture.

    Parameters
    ----------
    image
        A grey or colour picture. Integers are scaled to 0..1; floats are taken as they are.
        None takes the recipe's own scene.
    recipe
        The paper's, in float32: "road" or "desert" (30 mild frames of 100), "car" (15 of 80, and
        less mild), "mild" (no severe frames) and "noisy" (Road, with noise of σ 0.05 on 30 frames
        and 0.15 on the rest). "hot_air" has warp, blur and noise in every frame. Through a camera,
        in uint16: "planet" (drift, changing blur, shot noise, hot pixels, 12 bits) and
        "fluorescence" (jitter, focus drift, bleaching, shot noise).
    n_frames
        The length, if not the recipe's own. The share of mild frames stays.
    seed
        The same seed gives the same recording.
    progress
        As for `iris`.
    """
    one_of("recipe", recipe, RECIPES)
    plan = RECIPES[recipe]
    count = plan.frames if n_frames is None else whole_number("n_frames", n_frames, 2)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    scene = np.array(
        img_as_float32(as_picture(plan.scene(rng) if image is None else image)), order="C"
    )
    truth, strength, made = plan.record(scene, count, rng)
    frames: Array = np.empty((count, *scene.shape), plan.dtype)
    for index, frame in enumerate(made):
        report(progress, "Simulating", index, count)
        frames[index] = frame
    return Simulation(frames, truth, strength)
