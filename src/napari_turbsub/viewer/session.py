"""Restoring a layer from a script. Needs no Qt."""

from typing import Any

from ..restoration import restore
from .layers import add_result, full_data, unwrapped, why_not_a_stack


def restore_layer(viewer: Any, layer: Any, **options: Any) -> tuple[Any, Any]:
    """Restore an image layer, as the widget does, and return (restored, subsampled)."""
    viewer, layer = unwrapped(viewer), unwrapped(layer)
    if reason := why_not_a_stack(layer):
        raise ValueError(f"“{layer.name}” {reason}. Choose a stack of frames.")
    return add_result(viewer, layer, restore(full_data(layer), **options))
