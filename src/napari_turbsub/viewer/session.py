"""Restoring a layer from a script. Needs no Qt."""

from collections.abc import Sequence

from napari.components import ViewerModel
from napari.layers import Image

from napari_turbsub.checks import one_of
from napari_turbsub.pipeline.api import restore
from napari_turbsub.pipeline.movie import aligned_frames
from napari_turbsub.progress import Progress

from .layers.links import ALIGNED_ROLES, Role
from .layers.runs import Run
from .layers.stacks import Request, unwrapped


def restore_layer(
    viewer: ViewerModel,
    layer: Image,
    *,
    channels: Sequence[Image] = (),
    aligned: str | None = None,
    progress: Progress | None = None,
    **options: object,
) -> tuple[Image, Image]:
    """Restore an image layer as the widget does, but blocking. Returns (restored, subsampled).

    Parameters
    ----------
    viewer, layer
        A `Viewer` or `ViewerModel`, and one of its image layers.
    channels
        Other layers of the same recording. They follow `layer`'s selection and registration, and
        get result layers of their own.
    aligned
        "stabilized" or "registered" adds those frames too, as a lazy layer.
    progress, **options
        As for `restore`, except that `region` can also be a Shapes layer with a rectangle, and
        `dark` and `flat` image layers.
    """
    one_of("aligned", aligned, (None, *(role.value for role in ALIGNED_ROLES)))
    request = Request.of(unwrapped(layer), [unwrapped(other) for other in channels], options)
    result = restore(request.stack, **request.options, progress=progress)
    frames = None
    if aligned:
        registered = aligned == Role.REGISTERED
        frames = aligned_frames(
            request.stack, result, registered=registered, edges="nan", progress=progress
        )
    run = Run.added(unwrapped(viewer), request.sources, result)
    if aligned and frames is not None:
        run.add(Role(aligned), frames)
        run.show(Role.RESTORED)
    return run.layers(Role.RESTORED)[0], run.layers(Role.SUBSAMPLED)[0]
