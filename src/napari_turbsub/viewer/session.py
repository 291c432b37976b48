"""Restoring a layer from a script. Needs no Qt."""

from collections.abc import Sequence
from typing import Any

from napari_turbsub.checks import one_of
from napari_turbsub.frames import Progress
from napari_turbsub.pipeline.api import aligned_frames, restore

from .layers.runs import Run
from .layers.stacks import Request, unwrapped


def restore_layer(
    viewer: Any,
    layer: Any,
    *,
    channels: Sequence[Any] = (),
    aligned: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> tuple[Any, Any]:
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
        As for `restore`, except that `region` can also be a Shapes layer with a rectangle.
    """
    one_of("aligned", aligned, (None, "stabilized", "registered"))
    request = Request.of(unwrapped(layer), [unwrapped(other) for other in channels], options)
    result = restore(request.stack, **request.options, progress=progress)
    frames = None
    if aligned:
        registered = aligned == "registered"
        frames = aligned_frames(request.stack, result, registered=registered, progress=progress)
    run = Run.added(unwrapped(viewer), request.sources, result)
    if aligned:
        run.add(run.layers_of(aligned, run.by_source(frames), "span"))
        run.show("restored")
    return run.layers("restored")[0], run.layers("subsampled")[0]
