"""NumPy's own format."""

from pathlib import Path

import numpy as np

from napari_turbsub.io.reading.axes import UNSTATED
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, is_damage

from . import Hints
from .mapped import MappedReader


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        if not is_damage(error):
            raise
        raise UnreadableError(
            f"{path.name} is not a whole .npy file of numbers ({error})."
        ) from error
    if array.dtype.kind not in "buif" or array.ndim < 2:
        raise UnreadableError(
            f"{path.name} holds {array.dtype} of shape {array.shape}, not pictures."
        )
    reader = MappedReader(path)
    reader.map(array, UNSTATED * array.ndim)
    return [Dataset.of(reader)]
