"""The paper's algorithms, and nothing else."""

from typing import Any

import numpy as np

from ..frames import Frames, Progress, own_threads
from ..frames.filters import grey
from ..result import Result
from .iris import Iris

MODELS: dict[str, type[Iris]] = {"iris": Iris}


def iris(
    stack: Any,
    quality_weight: float | None = None,
    size_weight: float | None = None,
    size_decay: float | None = None,
    presmooth: float = 1.0,
    data_range: float | None = None,
    progress: Progress | None = None,
    *,
    time_axis: int = 0,
    channel_axis: int | None = None,
) -> Result:
    """Find the sharp, mildly distorted frames and their mean, together.

    Minimises, over the image I and the subset J of the frames F,

        mean over k in J of [‖I − F_k‖² + λ·Q_k] − τ·(1 − exp(−ρ·|J|))

    where Q_k runs from 0, for the frame with the largest ‖ΔF_k‖₁, to 1.

    Parameters
    ----------
    stack
        (T, H, W) or (T, H, W, 3), of any real dtype: NumPy, memory-mapped, zarr or dask.
        Colour frames are scored by the mean of their channels.
    quality_weight
        λ. Raise it to prefer sharp frames to undistorted ones. None chooses it from the data.
    size_weight
        τ. Raise it to keep more frames. None chooses it from the data.
    size_decay
        ρ. Lower it to keep rewarding large subsets. None is the paper's 0.1, or 10/T where τ is
        being chosen for more than 100 frames.
    presmooth
        σ in pixels of a blur on the frames as they are scored, so that noise does not pass for
        sharpness. It never touches the image. 0 is the algorithm as published.
    data_range
        The intensity that the weights take as 1. None is the dtype's maximum, or 1 for floats.
    progress
        Called as `progress(stage, done, total)`. Raising from it cancels the run.
    time_axis, channel_axis
        For other layouts of the stack.
    """
    model = Iris(quality_weight, size_weight, size_decay, presmooth, data_range)
    return run(model, Frames.of(stack, time_axis, channel_axis, progress))


@own_threads()
def run(model: Iris, frames: Frames) -> Result:
    source = frames.source
    fit = model.fit(frames.then(grey))
    image = fit.grey_image
    if image is None or source.channels > 1:
        image = fit.model.image(frames.take(fit.subset))
    axes = {"time_axis": source.time_axis, "channel_axis": source.channel_axis}
    return Result(
        image=source.as_frame(image),
        selected=fit.subset,
        scores=fit.scores,
        energy=np.array(fit.energy),
        model=model.name,
        parameters=fit.model.parameters | axes,
        notes=fit.notes,
    )
