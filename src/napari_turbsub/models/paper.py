"""The paper's algorithms, and nothing else."""

from dataclasses import fields

import numpy as np

from napari_turbsub.frames import Frames, StackLike, own_threads
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.provenance import origin_of, with_axes_of
from napari_turbsub.options import Options
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result, with_origin

from .iris import Iris
from .liris import Liris
from .tviris import Tviris

MODELS: dict[str, type[Iris]] = {model.name: model for model in (Iris, Liris, Tviris)}


def model_for(options: Options) -> Iris:
    kind = MODELS[options.model]
    return kind(**{field.name: getattr(options, field.name) for field in fields(kind)})


def iris(
    stack: StackLike,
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
    return run(model, stack, time_axis, channel_axis, progress)


def liris(
    stack: StackLike,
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
    """IRIS on the frames' low-rank part, for severe turbulence. The options are those of `iris`.

    The fidelity is ‖I − L_k‖², with L from robust PCA of all the frames. The image is the mean of
    the low-rank part of the chosen frames alone. Past 200 frames or 1 GiB of working memory, it
    works on a shortlist from IRIS and says so in `notes`.
    """
    model = Liris(quality_weight, size_weight, size_decay, presmooth, data_range)
    return run(model, stack, time_axis, channel_axis, progress)


def tviris(
    stack: StackLike,
    quality_weight: float | None = None,
    size_weight: float | None = None,
    size_decay: float | None = None,
    presmooth: float = 1.0,
    data_range: float | None = None,
    progress: Progress | None = None,
    *,
    tv_weight: float | None = None,
    tv: str = "isotropic",
    time_axis: int = 0,
    channel_axis: int | None = None,
) -> Result:
    """IRIS for noisy frames. It takes the options of `iris`, and two more.

    Q_k is 0 for the frame with the least total variation, and the energy gains μ·TV(I), so that
    the image is the TV-denoised mean of the chosen frames.

    Parameters
    ----------
    tv_weight
        μ. Raise it to smooth more. None sets it from the noise left in the chosen frames' mean.
    tv
        "isotropic", or "anisotropic", which favours horizontal and vertical edges.
    """
    model = Tviris(quality_weight, size_weight, size_decay, presmooth, data_range, tv_weight, tv)
    return run(model, stack, time_axis, channel_axis, progress)


@own_threads()
def run(
    model: Iris,
    stack: StackLike,
    time_axis: int,
    channel_axis: int | None,
    progress: Progress | None,
) -> Result:
    frames = Frames.of(stack, time_axis, channel_axis, progress)
    source = frames.source
    fit = model.fit(frames.then(grey))
    image = fit.grey_image
    if image is None or source.channels > 1:
        image = fit.model.image(frames.take(fit.subset))
    result = Result(
        image=source.as_frame(image),
        selected=fit.subset,
        scores=fit.scores,
        energy=np.array(fit.energy),
        model=model.name,
        parameters=fit.model.parameters | source.axes,
        notes=fit.notes,
    )
    return with_origin(result, with_axes_of(source, origin_of(stack, Origin())))
