"""HDF5 attributes, which may hold anything."""

from typing import Any

import numpy as np

from napari_turbsub.io.reading.errors import ignoring_damage


def text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def attribute(node: Any, name: str) -> Any:
    """None if it is missing or cannot be read."""
    with ignoring_damage():
        return node.attrs.get(name)


def single(node: Any, name: str) -> Any:
    """One number or text. netCDF wraps it in an array, and Imaris spells it letter by letter."""
    values = np.ravel(stated := attribute(node, name))
    if stated is None or not values.size:
        return None
    return "".join(map(text, values)) if values.dtype.kind in "SUO" else values[0].item()
