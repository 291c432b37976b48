"""HDF5's compression filters, some of which are plugins."""

from pathlib import Path
from typing import Any

import h5py

from napari_turbsub.io.reading.errors import UnreadableError


def check_filters(path: Path, node: Any) -> None:
    """Without its filter, every frame would seem damaged."""
    settings = node.id.get_create_plist()
    filters = [settings.get_filter(n)[0] for n in range(settings.get_nfilters())]
    if missing := [number for number in filters if not h5py.h5z.filter_avail(number)]:
        raise UnreadableError(
            f"{path.name} is compressed with HDF5 filter {missing[0]}, which h5py lacks. "
            "Install hdf5plugin and import it first, or save the file with gzip."
        )
