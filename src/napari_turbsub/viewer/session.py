"""Restoring a layer from a script. Needs no Qt."""

from typing import Any

from ..checks import one_of
from ..frames import Frames, Progress
from ..models.paper import MODELS, run
from ..result import Result
from .layers import add_result, full_data, unwrapped, why_not_a_stack


def restore_layer(viewer: Any, layer: Any, **options: Any) -> tuple[Any, Any]:
    """Restore an image layer, as the widget does, and return (restored, subsampled)."""
    viewer, layer = unwrapped(viewer), unwrapped(layer)
    if reason := why_not_a_stack(layer):
        raise ValueError(f"“{layer.name}” {reason}. Choose a stack of frames.")
    return add_result(viewer, layer, compute(full_data(layer), **options))


def compute(
    stack: Any, progress: Progress | None = None, model: str = "iris", **options: Any
) -> Result:
    one_of("model", model, MODELS)
    return run(MODELS[model](**options), Frames.of(stack, progress=progress))
